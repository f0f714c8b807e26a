package v1alpha1

// Measure is how a distribution of loss becomes a charge.
// +kubebuilder:validation:Enum=ValueAtRisk;ExpectedShortfall
type Measure string

// The measures.
const (
	ValueAtRisk       Measure = "ValueAtRisk"
	ExpectedShortfall Measure = "ExpectedShortfall"
)

// Surge says how calls at a stress price are treated.
type Surge struct {
	// holdBack is the least time for which a call keeps its stress price. The
	// longest on the path applies. The root's, by default 45m, is also the
	// time scale of the tenant's surge detectors.
	// +kubebuilder:validation:MaxLength=32
	// +optional
	HoldBack string `json:"holdBack,omitempty"`

	// share is the part of each limit, from 0 to 1, that calls at a stress price
	// may fill while there is a surge. Absent, all of it.
	// +optional
	Share *float64 `json:"share,omitempty"`
}

// Portfolio counts independent losses at a quantile of their sum, where that is
// less than the sum of their charges.
type Portfolio struct {
	// confidence is that quantile. The default is 0.999.
	// +optional
	Confidence *float64 `json:"confidence,omitempty"`
}

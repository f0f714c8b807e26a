package v1alpha1

// PressureStep applies while the budget's fullest limit, before a call's own
// charge, is fuller than above. Every such step applies.
type PressureStep struct {
	// above is a share from 0 to 1.
	Above float64 `json:"above"`

	// confidence raises the quantile that calls are charged.
	// +optional
	Confidence *float64 `json:"confidence,omitempty"`

	// minPriority denies agents of a lower priority.
	// +optional
	MinPriority *int32 `json:"minPriority,omitempty"`

	// holdTimeout releases unused holds that are older than this.
	// +kubebuilder:validation:MaxLength=32
	// +optional
	HoldTimeout string `json:"holdTimeout,omitempty"`

	// freeze denies every charged call, until the pressure falls.
	// +optional
	Freeze bool `json:"freeze,omitempty"`
}

// Escalation is the capacity of whoever approves exceptions.
type Escalation struct {
	// rate bounds how many effects exceptions pay for.
	// +optional
	Rate *Rate `json:"rate,omitempty"`

	// limits bound how much they pay.
	// +kubebuilder:validation:MaxItems=32
	// +listType=atomic
	// +optional
	Limits []Limit `json:"limits,omitempty"`

	// requestTimeout is how long a request that denials opened can be approved. The default is 15m.
	// +kubebuilder:validation:MaxLength=32
	// +optional
	RequestTimeout string `json:"requestTimeout,omitempty"`

	// validFor is how long it lasts once approved. The default is 1h.
	// +kubebuilder:validation:MaxLength=32
	// +optional
	ValidFor string `json:"validFor,omitempty"`
}

// Rate is a token bucket, which starts full.
type Rate struct {
	// effects accrue evenly over per.
	Effects int32 `json:"effects"`

	// per is a duration such as 24h.
	// +kubebuilder:validation:MaxLength=32
	Per string `json:"per"`

	// burst is how many can be saved up. The default is a tenth of effects, and at least 1.
	// +optional
	Burst int32 `json:"burst,omitempty"`
}

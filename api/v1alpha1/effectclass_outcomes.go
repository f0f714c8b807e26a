package v1alpha1

// Idempotency says where a call's key is. It takes header or argument.
type Idempotency struct {
	// header holds the key, as in Idempotency-Key.
	// +kubebuilder:validation:MaxLength=128
	// +optional
	Header string `json:"header,omitempty"`

	// argument is the field of args that holds the key.
	// +kubebuilder:validation:MaxLength=128
	// +optional
	Argument string `json:"argument,omitempty"`

	// retention is how long the tool is sure to remember a key. The default is 24h.
	// +kubebuilder:validation:MaxLength=32
	// +optional
	Retention string `json:"retention,omitempty"`
}

// Receipt finds the tool's name for an effect.
type Receipt struct {
	// id is a CEL expression over the successful response, and the request.
	// +kubebuilder:validation:MaxLength=4096
	ID string `json:"id"`

	// retention is how long the effect can be refunded or settled. The default is 90d.
	// +kubebuilder:validation:MaxLength=32
	// +optional
	Retention string `json:"retention,omitempty"`
}

// Compensation recognises a call that undoes an effect, in whole or in part.
type Compensation struct {
	// match lists such calls. They are free if their receipt is known.
	// +kubebuilder:validation:MaxItems=64
	// +listType=atomic
	Match []Match `json:"match"`

	// receipt is a CEL expression over the request that names the effect.
	// +kubebuilder:validation:MaxLength=4096
	Receipt string `json:"receipt"`

	// id is a CEL expression that names this compensation, which counts once.
	// Without it, only the first for each receipt counts.
	// +kubebuilder:validation:MaxLength=4096
	// +optional
	ID string `json:"id,omitempty"`

	// succeeded is a CEL condition that must hold, beside a successful response.
	// +kubebuilder:validation:MaxLength=4096
	// +optional
	Succeeded string `json:"succeeded,omitempty"`

	// recovered is what this compensation alone brings back. Without it, that is
	// the effect's whole value.
	// +kubebuilder:validation:MaxItems=32
	// +listType=atomic
	// +optional
	Recovered []Recovered `json:"recovered,omitempty"`
}

// Recovered is an amount that comes back.
type Recovered struct {
	// unit is that of one of the class's charges.
	// +kubebuilder:validation:MaxLength=63
	Unit string `json:"unit"`

	// value is a number, or a CEL expression over response and the request.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:pruning:PreserveUnknownFields
	Value Expression `json:"value"`
}

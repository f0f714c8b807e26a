package v1alpha1

import (
	"fmt"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// The webhook stamps these on an ExceptionAllocation. Nobody else can set or change them.
const (
	AnnotationRequestedBy = "irbudget.dev/requested-by"
	AnnotationRequestedAt = "irbudget.dev/requested-at"
	AnnotationDecidedBy   = "irbudget.dev/decided-by"
	AnnotationDecidedAt   = "irbudget.dev/decided-at"
	AnnotationRevokedBy   = "irbudget.dev/revoked-by"
	AnnotationRevokedAt   = "irbudget.dev/revoked-at"
)

// LabelEscalated marks a request that denials opened. It is deleted a week after it ends.
const LabelEscalated = "irbudget.dev/escalated"

// Decision is the authority's answer.
// +kubebuilder:validation:Enum=Pending;Approved;Rejected;Revoked
type Decision string

// The decisions. Rejected and Revoked are final.
const (
	Pending  Decision = "Pending"
	Approved Decision = "Approved"
	Rejected Decision = "Rejected"
	Revoked  Decision = "Revoked"
)

// CanBecome returns nil if a decision may be changed to another.
func (d Decision) CanBecome(next Decision) error {
	decides := (d == "" || d == Pending) && next != Pending
	revokes := d == Approved && next == Revoked
	if decides || revokes {
		return nil
	}
	return fmt.Errorf("an exception that is %s cannot become %s", d, next)
}

// ExceptionAllocationSpec holds the terms, which are immutable, and the decision.
type ExceptionAllocationSpec struct {
	// budget names the RiskBudget of this namespace in whose place the exception
	// pays, with those beneath it. Budgets above are still charged.
	// +kubebuilder:validation:MaxLength=253
	Budget string `json:"budget"`

	// amounts is the most that it pays. It must cover every unit of a call.
	// +kubebuilder:validation:MaxItems=32
	// +listType=atomic
	Amounts []Quantity `json:"amounts"`

	// classes lists the EffectClasses that it pays for. Absent, any.
	// +kubebuilder:validation:MaxItems=256
	// +kubebuilder:validation:items:MaxLength=253
	// +listType=atomic
	// +optional
	Classes []string `json:"classes,omitzero"`

	// serviceAccounts lists who may use it, as NAME or NAMESPACE/NAME. Absent,
	// any agent beneath the budget.
	// +kubebuilder:validation:MaxItems=256
	// +kubebuilder:validation:items:MaxLength=317
	// +listType=atomic
	// +optional
	ServiceAccounts []string `json:"serviceAccounts,omitzero"`

	// maxEffects bounds the number of calls. Absent, only amounts do.
	// +optional
	MaxEffects *int32 `json:"maxEffects,omitempty"`

	// validFor counts from the first approval, up to 90d.
	// +kubebuilder:validation:MaxLength=32
	ValidFor string `json:"validFor"`

	// reason is for the approver and the journal.
	// +kubebuilder:validation:MaxLength=1024
	// +optional
	Reason string `json:"reason,omitempty"`

	// decision needs the verb approve on exceptionallocations. Absent, it is Pending.
	// +optional
	Decision Decision `json:"decision,omitempty"`
}

// Quantity is an amount of a unit.
type Quantity struct {
	// unit is what classes charge in.
	// +kubebuilder:validation:MaxLength=63
	Unit string `json:"unit"`

	// amount is written as in a limit.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:pruning:PreserveUnknownFields
	Amount Amount `json:"amount"`
}

// ExceptionAllocationStatus is what the ledger last reported.
type ExceptionAllocationStatus struct {
	// observedGeneration is the generation that this status describes.
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// conditions holds Ready, which is true while the exception can pay.
	// +listType=map
	// +listMapKey=type
	// +optional
	Conditions []metav1.Condition `json:"conditions,omitempty"`

	// phase is Pending, Active, Exhausted, Expired, TimedOut, Rejected, Revoked or Invalid.
	// +optional
	Phase string `json:"phase,omitempty"`

	// used is what it has paid, in the order of spec.amounts.
	// +listType=atomic
	// +optional
	Used []Quantity `json:"used,omitempty"`

	// effects counts the calls that it has paid for.
	// +optional
	Effects int64 `json:"effects,omitempty"`

	// summary is used and amounts for display.
	// +optional
	Summary string `json:"summary,omitempty"`

	// expiresAt is when it, or the time to approve it, ends.
	// +optional
	ExpiresAt *metav1.Time `json:"expiresAt,omitempty"`

	// notified is the last phase that the notification webhook accepted.
	// +optional
	Notified string `json:"notified,omitempty"`
}

// ExceptionAllocation is a separate, expiring account that pays for calls which a budget would deny.
//
// +kubebuilder:object:root=true
// +kubebuilder:subresource:status
// +kubebuilder:metadata:annotations="helm.sh/resource-policy=keep"
// +kubebuilder:resource:categories=irbudget,shortName=exception;exceptions
// +kubebuilder:printcolumn:name=Budget,type=string,JSONPath=`.spec.budget`
// +kubebuilder:printcolumn:name=Phase,type=string,JSONPath=`.status.phase`
// +kubebuilder:printcolumn:name=Used,type=string,JSONPath=`.status.summary`
// +kubebuilder:printcolumn:name=Decided-By,type=string,JSONPath=`.metadata.annotations.irbudget\.dev/decided-by`
// +kubebuilder:printcolumn:name=Expires,type=string,JSONPath=`.status.expiresAt`
// +kubebuilder:printcolumn:name=Reason,type=string,JSONPath=`.spec.reason`,priority=1
// +kubebuilder:printcolumn:name=Age,type=date,JSONPath=`.metadata.creationTimestamp`
type ExceptionAllocation struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// spec holds the terms and the decision.
	Spec ExceptionAllocationSpec `json:"spec"`
	// status is what the ledger last reported.
	// +optional
	Status ExceptionAllocationStatus `json:"status,omitzero"`
}

// ExceptionAllocationList is a list of ExceptionAllocations.
// +kubebuilder:object:root=true
type ExceptionAllocationList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []ExceptionAllocation `json:"items"`
}

package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// AnnotationAcceptGap on a top budget accepts that the ledger has lost history.
// Its value is the token that the budget's Ready condition names.
const AnnotationAcceptGap = "irbudget.dev/accept-gap"

// Mode says whether a budget denies calls.
// +kubebuilder:validation:Enum=Enforce;Observe
type Mode string

// The modes of a budget.
const (
	ModeEnforce Mode = "Enforce"
	ModeObserve Mode = "Observe"
)

// Calendar is a period of local time.
// +kubebuilder:validation:Enum=Hour;Day;Week;Month
type Calendar string

// The calendar periods. A week starts on Monday.
const (
	CalendarHour  Calendar = "Hour"
	CalendarDay   Calendar = "Day"
	CalendarWeek  Calendar = "Week"
	CalendarMonth Calendar = "Month"
)

// AgentIdentity says what counts as one agent.
// +kubebuilder:validation:Enum=ServiceAccount;Pod
type AgentIdentity string

// The ways to tell agents apart.
const (
	ByServiceAccount AgentIdentity = "ServiceAccount"
	ByPod            AgentIdentity = "Pod"
)

// RiskBudgetSpec says whose calls a budget pays for, and how much it allows.
// +kubebuilder:validation:XValidation:rule="has(self.parent) == has(oldSelf.parent) && (!has(self.parent) || self.parent == oldSelf.parent)",message="parent is immutable; delete the budget and create it again, which keeps its balance",fieldPath=".parent"
type RiskBudgetSpec struct {
	// mode Enforce denies a call that does not fit. Observe forwards it and
	// keeps counting; enforcing budgets above and below still apply.
	// +kubebuilder:default=Enforce
	// +optional
	Mode Mode `json:"mode,omitempty"`

	// frozen denies every charged call beneath this budget, in either mode.
	// +optional
	Frozen bool `json:"frozen,omitempty"`

	// requireChild denies charged calls from pods that match no child of this budget.
	// +optional
	RequireChild bool `json:"requireChild,omitempty"`

	// parent is charged for everything that this budget is charged for. It is
	// immutable. Only the namespace's one top budget has none, or one elsewhere.
	// +optional
	Parent *ParentReference `json:"parent,omitempty"`

	// selector picks the pods whose calls are charged here. Absent, it picks
	// every pod of the namespace.
	// +optional
	Selector *AgentSelector `json:"selector,omitempty"`

	// limits must all hold for a call to be admitted.
	// +kubebuilder:validation:MaxItems=32
	// +listType=atomic
	// +optional
	Limits []Limit `json:"limits,omitempty"`

	// confidence is the quantile of unrecovered loss that a call is charged,
	// from 0.5 to 0.999999. The highest on a call's path applies to all of it.
	// +kubebuilder:default=0.95
	// +optional
	Confidence *float64 `json:"confidence,omitempty"`

	// perAgent gives each agent beneath this budget an account of its own.
	// +optional
	PerAgent *PerAgent `json:"perAgent,omitempty"`

	// allowChildrenFrom selects the other namespaces whose top budget may name
	// this one as its parent. Absent, none may; empty, all may.
	// +optional
	AllowChildrenFrom *metav1.LabelSelector `json:"allowChildrenFrom,omitempty"`

	// priority ranks this budget's service accounts under pressure. It is never
	// above the parent's, and a budget that selects by label confers none.
	// +optional
	Priority *int32 `json:"priority,omitempty"`

	// pressure tightens admission as the fullest limit fills.
	// +kubebuilder:validation:MaxItems=16
	// +listType=atomic
	// +optional
	Pressure []PressureStep `json:"pressure,omitempty"`

	// escalation lets denials ask for an exception, and bounds what exceptions to
	// this budget may pay.
	// +optional
	Escalation *Escalation `json:"escalation,omitempty"`

	// measure is ValueAtRisk, the default, or ExpectedShortfall: the mean loss
	// beyond the quantile. It applies to a call if any budget on its path sets it.
	// +optional
	Measure Measure `json:"measure,omitempty"`

	// correlation names a driver that the effects beneath this budget share.
	// +kubebuilder:validation:MaxLength=253
	// +optional
	Correlation string `json:"correlation,omitempty"`

	// surge applies to classes that declare stressRecovery.
	// +optional
	Surge *Surge `json:"surge,omitempty"`

	// portfolio lets independent losses diversify. Absent, charges add.
	// +optional
	Portfolio *Portfolio `json:"portfolio,omitempty"`

	// advisory lets calls go on while the ledger cannot be reached, so the limits
	// are no guarantee. Absent, the budget is hard: no ledger, no charged call.
	// +optional
	Advisory *Advisory `json:"advisory,omitempty"`
}

// Advisory applies to a pod only if every enforcing budget on its path sets it.
type Advisory struct {
	// perPod is the most that one pod may forward before the ledger has heard of
	// it, counted at full value. The lowest on the path applies.
	// +kubebuilder:validation:MaxItems=32
	// +listType=atomic
	PerPod []Quantity `json:"perPod"`
}

// ParentReference names a RiskBudget.
type ParentReference struct {
	// name of the parent. Until it exists, this budget admits nothing.
	// +kubebuilder:validation:MaxLength=253
	Name string `json:"name"`

	// namespace of the parent, if it is elsewhere. The parent must consent with
	// allowChildrenFrom.
	// +kubebuilder:validation:MaxLength=63
	// +optional
	Namespace string `json:"namespace,omitempty"`
}

// AgentSelector picks pods. A pod must pass every part that is given.
type AgentSelector struct {
	// serviceAccounts lists the service accounts that a pod may run as.
	// +kubebuilder:validation:MaxItems=1024
	// +kubebuilder:validation:items:MaxLength=253
	// +listType=atomic
	// +optional
	ServiceAccounts []string `json:"serviceAccounts,omitzero"`

	// podSelector matches pod labels, which a pod's author chooses.
	// +optional
	PodSelector *metav1.LabelSelector `json:"podSelector,omitempty"`
}

// Limit bounds the charges in one unit. It takes exactly one of window,
// calendar and lifetime.
type Limit struct {
	// unit is what classes charge in, such as USD or records. Case matters.
	// +kubebuilder:validation:MaxLength=63
	Unit string `json:"unit"`

	// amount is the most that reserved and committed charges may add up to:
	// 250000, 250000.50, 250k or 3M.
	// +kubebuilder:validation:Schemaless
	// +kubebuilder:pruning:PreserveUnknownFields
	Amount Amount `json:"amount"`

	// window makes the limit roll: 90m, 24h or 7d, from 1s to 366d.
	// +kubebuilder:validation:MaxLength=32
	// +optional
	Window string `json:"window,omitempty"`

	// calendar makes the limit reset at the start of each local Hour, Day,
	// Week (Monday) or Month.
	// +optional
	Calendar Calendar `json:"calendar,omitempty"`

	// timeZone is the IANA zone of calendar, such as Europe/Berlin. The default is UTC.
	// +kubebuilder:validation:MaxLength=64
	// +optional
	TimeZone string `json:"timeZone,omitempty"`

	// lifetime makes the limit count every charge ever made.
	// +optional
	Lifetime bool `json:"lifetime,omitempty"`
}

// PerAgent is each agent's fair share of a budget.
type PerAgent struct {
	// by ServiceAccount is a bound. By Pod is only fairness, because a new pod
	// starts with an empty account.
	// +kubebuilder:default=ServiceAccount
	// +optional
	By AgentIdentity `json:"by,omitempty"`

	// limits must all hold for each agent.
	// +kubebuilder:validation:MaxItems=32
	// +listType=atomic
	Limits []Limit `json:"limits"`
}

// RiskBudgetStatus is what the ledger last reported.
type RiskBudgetStatus struct {
	// observedGeneration is the generation that this status describes.
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// conditions holds Ready, Overdrawn, LedgerHealthy and Surge.
	// +listType=map
	// +listMapKey=type
	// +optional
	Conditions []metav1.Condition `json:"conditions,omitempty"`

	// limits holds the exact balance of each entry of spec.limits, in order.
	// +listType=atomic
	// +optional
	Limits []LimitStatus `json:"limits,omitempty"`

	// fullest is the limit with the largest share used, rounded for display.
	// +optional
	Fullest *LimitSummary `json:"fullest,omitempty"`

	// ledger is a point in the ledger's history. A ledger that does not contain
	// it has lost charges.
	// +optional
	Ledger *LedgerPosition `json:"ledger,omitempty"`
}

// LimitStatus is the balance of one limit, in exact decimals.
type LimitStatus struct {
	// unit of the amounts.
	Unit string `json:"unit"`
	// window is the limit's period: 24h, "Day Europe/Berlin" or lifetime.
	Window string `json:"window"`
	// amount is the limit.
	Amount string `json:"amount"`
	// reserved is held for calls in flight.
	Reserved string `json:"reserved"`
	// committed is charged for finished calls that the window still counts.
	Committed string `json:"committed"`
	// free is what further calls may be charged.
	Free string `json:"free"`
	// stressed is the part of reserved and committed that is at a stress price.
	// +optional
	Stressed string `json:"stressed,omitempty"`
	// diversified is what portfolio pricing takes off reserved and committed.
	// +optional
	Diversified string `json:"diversified,omitempty"`
	// approved is what exceptions paid in this budget's place, apart from the rest.
	// +optional
	Approved string `json:"approved,omitempty"`
}

// LimitSummary is a balance as `kubectl get` prints it.
type LimitSummary struct {
	// unit of the amounts.
	Unit string `json:"unit"`
	// window is the limit's period.
	Window string `json:"window"`
	// amount is the limit.
	Amount string `json:"amount"`
	// used is reserved plus committed.
	Used string `json:"used"`
	// free is what further calls may be charged.
	Free string `json:"free"`
	// approved is what exceptions paid in this budget's place.
	// +optional
	Approved string `json:"approved,omitempty"`
	// pressure is the share that is used, as a percentage.
	// +optional
	Pressure string `json:"pressure,omitempty"`
}

// LedgerPosition is one record of a tenant's journal.
type LedgerPosition struct {
	// id is the identity of the ledger's store.
	ID string `json:"id"`
	// tenant names the journal: the namespace of the root budget.
	Tenant string `json:"tenant"`
	// position counts the journal's records.
	Position int64 `json:"position"`
	// hash is the hash chain's value at that position, in hex.
	Hash string `json:"hash"`
}

// RiskBudget bounds the unrecoverable loss that a set of agents may commit.
//
// +kubebuilder:object:root=true
// +kubebuilder:subresource:status
// +kubebuilder:metadata:annotations="helm.sh/resource-policy=keep"
// +kubebuilder:resource:categories=irbudget
// +kubebuilder:printcolumn:name=Parent,type=string,JSONPath=`.spec.parent.name`
// +kubebuilder:printcolumn:name=Mode,type=string,JSONPath=`.spec.mode`
// +kubebuilder:printcolumn:name=Used,type=string,JSONPath=`.status.fullest.used`
// +kubebuilder:printcolumn:name=Free,type=string,JSONPath=`.status.fullest.free`
// +kubebuilder:printcolumn:name=Limit,type=string,JSONPath=`.status.fullest.amount`
// +kubebuilder:printcolumn:name=Unit,type=string,JSONPath=`.status.fullest.unit`
// +kubebuilder:printcolumn:name=Window,type=string,JSONPath=`.status.fullest.window`
// +kubebuilder:printcolumn:name=Ready,type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name=State,type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].reason`
// +kubebuilder:printcolumn:name=Approved,type=string,JSONPath=`.status.fullest.approved`
// +kubebuilder:printcolumn:name=Pressure,type=string,JSONPath=`.status.fullest.pressure`,priority=1
// +kubebuilder:printcolumn:name=Age,type=date,JSONPath=`.metadata.creationTimestamp`
type RiskBudget struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// spec says whose calls the budget pays for, and how much it allows.
	Spec RiskBudgetSpec `json:"spec"`
	// status is what the ledger last reported.
	// +optional
	Status RiskBudgetStatus `json:"status,omitzero"`
}

// RiskBudgetList is a list of RiskBudgets.
// +kubebuilder:object:root=true
type RiskBudgetList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []RiskBudget `json:"items"`
}

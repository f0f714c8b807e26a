// Package denial names the reasons for refusing a call. Agents see these
// codes, so they never change.
package denial

// These denials are decided by ledgerd.
const (
	BudgetExceeded     = "BudgetExceeded"
	BudgetFrozen       = "BudgetFrozen"
	BudgetNotReady     = "BudgetNotReady"
	NoBudget           = "NoBudget"
	ChildRequired      = "ChildRequired"
	UnitNotBudgeted    = "UnitNotBudgeted"
	SurgeShareExceeded = "SurgeShareExceeded"
	PriorityTooLow     = "PriorityTooLow"
	ExceptionRequired  = "ExceptionRequired"
	CapabilityInvalid  = "CapabilityInvalid"
	CapabilityExceeded = "CapabilityExceeded"
	TooManyHolds       = "TooManyHolds"
	HistoryLost        = "HistoryLost"
)

// These denials are decided by the sidecar, though ledgerd checks values and classes again.
const (
	Unclassified         = "Unclassified"
	ClassNotReady        = "ClassNotReady"
	ToolChanged          = "ToolChanged"
	SchemaMismatch       = "SchemaMismatch"
	ValueInvalid         = "ValueInvalid"
	ValueAbsent          = "ValueAbsent"
	ValueTooLarge        = "ValueTooLarge"
	NoChargeApplies      = "NoChargeApplies"
	RequestUnreadable    = "RequestUnreadable"
	RequestTooLarge      = "RequestTooLarge"
	ProtocolUnsupported  = "ProtocolUnsupported"
	HandshakeFailed      = "HandshakeFailed"
	DestinationForbidden = "DestinationForbidden"
	LedgerUnavailable    = "LedgerUnavailable"
	NotFound             = "NotFound"
	TooManyCalls         = "TooManyCalls"
	ToolUnreachable      = "ToolUnreachable"
)

// OfSidecars lists the codes that a sidecar reports.
var OfSidecars = []string{
	Unclassified, ClassNotReady, ToolChanged, SchemaMismatch, ValueInvalid, ValueAbsent, ValueTooLarge, NoChargeApplies, RequestUnreadable,
	RequestTooLarge, ProtocolUnsupported, HandshakeFailed, DestinationForbidden, LedgerUnavailable, NotFound, TooManyCalls, ToolUnreachable,
}

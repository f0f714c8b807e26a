package tenant

import (
	"time"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
)

// showRequestsFor is how long a request that never had an object is listed after its end.
const showRequestsFor = 24 * time.Hour

// exceptionStatuses lists the exceptions that have an object, and the recent requests that have none.
func (t *Turn) exceptionStatuses() (statuses []*ledgerv1.ExceptionStatus) {
	now := t.now()
	for _, e := range t.exceptions.inOrder() {
		end := max(e.DeadlineUnixNanos, e.expires())
		isRecentRequest := !e.WasPresent && now >= e.GathersUntilUnixNanos && now < end+int64(showRequestsFor)
		if e.Present || isRecentRequest {
			statuses = append(statuses, t.exceptionStatus(e))
		}
	}
	return statuses
}

func (t *Turn) exceptionStatus(e *exception) *ledgerv1.ExceptionStatus {
	status := &ledgerv1.ExceptionStatus{Exception: proto.CloneOf(e.Source), Phase: e.phase(t.now())}
	status.Exception.DecidedBy = e.DecidedBy
	status.NeedsObject = !e.WasPresent && status.Phase == phasePending

	for _, limit := range e.step().Limits {
		balance := t.ledger.Balance(e.holder(), limit)
		if limit.Unit == effectsUnit {
			status.Effects = uint64(balance.Used() / amount.One)
		} else {
			status.Used = append(status.Used, &ledgerv1.Quantity{Unit: limit.Unit, Amount: balance.Used().String()})
		}
		// With several units, an exception that has used up one can still pay in the others.
		if balance.Free == 0 && status.Phase == phaseActive && (limit.Unit == effectsUnit || len(e.terms.Amounts) == 1) {
			status.Phase = phaseExhausted
		}
	}

	if e.wasApproved() {
		status.ExpiresAt = timestamp(e.expires())
	} else if e.isRequest() {
		status.ExpiresAt = timestamp(e.DeadlineUnixNanos)
	}

	switch {
	case len(e.terms.Faults) > 0:
		status.Message = e.terms.Faults.ToAggregate().Error()
	case e.Present && isFinal(e.Decision) && string(e.terms.Spec.Decision) != e.Decision:
		status.Message = "An exception of this name was " + e.Decision + ", which is final; use a new name."
	case t.forest.Budget(e.Source.Namespace, e.terms.Spec.Budget) == nil:
		status.Message = "The budget " + e.terms.Spec.Budget + " does not exist."
	}
	return status
}

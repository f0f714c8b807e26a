package tenant

import (
	"cmp"
	"maps"
	"slices"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// effectsUnit counts the effects that an exception has paid for.
const effectsUnit = "#effects"

// The phases of an exception.
const (
	phasePending   = string(v1alpha1.Pending)
	phaseActive    = "Active"
	phaseExhausted = "Exhausted"
	phaseExpired   = "Expired"
	phaseTimedOut  = "TimedOut"
)

// exception is what the ledger knows of one name. Its account and its decision
// outlive the object, so creating that again refills and undoes nothing.
type exception struct {
	*journalv1.ExceptionState
	terms *policy.Exception
}

func exceptionID(source *ledgerv1.Exception) string { return source.Namespace + "/" + source.Name }

func (e *exception) id() string { return exceptionID(e.Source) }

func (e *exception) holder() ledger.Holder {
	return ledger.Holder{Budget: e.Source.Namespace + "/#exceptions", Agent: e.Source.Name}
}

// step is the exception's own account, with its terms as limits.
func (e *exception) step() ledger.Step {
	effects := ledger.Limit{Unit: effectsUnit, Amount: amount.Max}
	if n := e.terms.Spec.MaxEffects; n != nil {
		effects.Amount = amount.Amount(*n) * amount.One
	}
	return ledger.Step{Holder: e.holder(), Limits: append(lifetimeLimits(e.terms.Amounts), effects)}
}

// isRequest says that denials opened the exception.
func (e *exception) isRequest() bool { return e.DeadlineUnixNanos != 0 }

// isDeleted says that the exception had an object, and has none now.
func (e *exception) isDeleted() bool { return e.WasPresent && !e.Present }

func (e *exception) wasApproved() bool { return e.FirstApprovedUnixNanos != 0 }

func (e *exception) expires() int64 { return e.FirstApprovedUnixNanos + int64(e.terms.ValidFor) }

// isCurrent says that the exception may pay, or that denials may join it.
func (e *exception) isCurrent(now int64) bool {
	return e.phase(now) == phaseActive || now <= e.DeadlineUnixNanos
}

// phase does not look at the account, so it never says Exhausted.
func (e *exception) phase(now int64) string {
	switch {
	case isFinal(e.Decision):
		return e.Decision
	case len(e.terms.Faults) > 0:
		return policy.ReasonInvalid
	case e.wasApproved() && now >= e.expires():
		return phaseExpired
	case e.Decision == string(v1alpha1.Approved):
		return phaseActive
	case hasTimedOut(e.ExceptionState, now):
		return phaseTimedOut
	}
	return phasePending
}

func isFinal(decision string) bool {
	return decision == string(v1alpha1.Rejected) || decision == string(v1alpha1.Revoked)
}

func hasTimedOut(s *journalv1.ExceptionState, now int64) bool {
	return s.DeadlineUnixNanos != 0 && s.FirstApprovedUnixNanos == 0 && now > s.DeadlineUnixNanos
}

// exceptions has all that a tenant remembers.
type exceptions struct {
	byID map[string]*exception
	// current is an index of those that may pay, or that denials may join. It can also have some that have just ended.
	current map[string]*exception
	// requests counts those that denials opened.
	requests int
	// buckets has the state of each budget's rate of effects that exceptions pay for.
	buckets map[string]*journalv1.Bucket
}

func newExceptions() exceptions {
	return exceptions{byID: map[string]*exception{}, current: map[string]*exception{}, buckets: map[string]*journalv1.Bucket{}}
}

func (es *exceptions) set(state *journalv1.ExceptionState, now int64) *exception {
	e := &exception{state, policy.DecodeException(state.Source)}
	es.forget(e.id())
	es.byID[e.id()] = e
	if e.isRequest() {
		es.requests++
	}
	if e.isCurrent(now) {
		es.current[e.id()] = e
	}
	return e
}

func (es *exceptions) forget(id string) {
	if e := es.byID[id]; e != nil && e.isRequest() {
		es.requests--
	}
	delete(es.byID, id)
	delete(es.current, id)
}

func (es *exceptions) inOrder() []*exception {
	sorted := make([]*exception, 0, len(es.byID))
	for _, id := range slices.Sorted(maps.Keys(es.byID)) {
		sorted = append(sorted, es.byID[id])
	}
	return sorted
}

func (es *exceptions) states() (states []*journalv1.ExceptionState) {
	for _, e := range es.inOrder() {
		states = append(states, e.ExceptionState)
	}
	return states
}

// selectCurrent returns the current exceptions that pass a test, in the order of the given time.
func (es *exceptions) selectCurrent(passes func(*exception) bool, by func(*exception) int64) (found []*exception) {
	for _, e := range es.current {
		if passes(e) {
			found = append(found, e)
		}
	}
	sortExceptions(found, by)
	return found
}

func sortExceptions(all []*exception, by func(*exception) int64) {
	slices.SortFunc(all, func(x, y *exception) int {
		if by(x) != by(y) {
			return cmp.Compare(by(x), by(y))
		}
		return cmp.Compare(x.id(), y.id())
	})
}

func (e *exception) deadline() int64 { return e.DeadlineUnixNanos }

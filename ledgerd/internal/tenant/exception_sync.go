package tenant

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// requestRetention is how long a request is remembered while there is room.
// A name that a person chose is remembered for ledger.MaxWindow.
const requestRetention = 100 * 24 * time.Hour

// SetExceptions takes the objects that exist now. It returns the status of those for which there is no room.
func (t *Turn) SetExceptions(sources []*ledgerv1.Exception) (refused []*ledgerv1.ExceptionStatus) {
	listed := map[string]bool{}
	for _, source := range sources {
		id := exceptionID(source)
		listed[id] = true
		known := t.exceptions.byID[id]
		switch {
		case known == nil && len(t.exceptions.byID)-t.exceptions.requests >= t.config.Capacity.Exceptions:
			refused = append(refused, &ledgerv1.ExceptionStatus{Exception: source, Phase: policy.ReasonInvalid, Message: fmt.Sprintf(
				"This exception pays for nothing, because the tenant has had %d others within a year, which is the limit. "+
					"Use the name of one that was deleted before it was approved, or raise the budget.", t.config.Capacity.Exceptions)})
		case known == nil || !known.Present || !proto.Equal(known.Source, source):
			t.adoptObject(source)
		}
	}
	for _, e := range t.exceptions.inOrder() {
		if e.Present && !listed[e.id()] {
			state := proto.CloneOf(e.ExceptionState)
			state.Present = false
			setDecision(state, v1alpha1.Pending, "", t.now())
			t.recordException(state)
		}
	}
	return refused
}

// adoptObject takes in an object that is new or has changed.
func (t *Turn) adoptObject(source *ledgerv1.Exception) {
	decidedAt := t.now()
	if source.DecidedAt != nil {
		decidedAt = min(decidedAt, source.DecidedAt.AsTime().UnixNano()-t.clock.SkewNanos)
	}
	state := &journalv1.ExceptionState{}
	if known := t.exceptions.byID[exceptionID(source)]; known != nil {
		state = proto.CloneOf(known.ExceptionState)
	}
	state.Source = source
	state.Present, state.WasPresent = true, true
	state.GathersUntilUnixNanos = 0
	setDecision(state, policy.DecodeException(source).Spec.Decision, source.DecidedBy, decidedAt)
	t.recordException(state)
}

// Decide approves, rejects or revokes an exception, where there is no object that could say so.
func (t *Turn) Decide(req *ledgerv1.DecideRequest) (*ledgerv1.DecideResponse, error) {
	id, decision := req.Namespace+"/"+req.Name, v1alpha1.Decision(req.Decision)
	e := t.exceptions.byID[id]
	if e == nil || e.isDeleted() || t.now() < e.GathersUntilUnixNanos {
		return nil, errorf(NotFound, "there is no exception %s", id)
	}
	if e.Decision != req.Decision {
		phase := e.phase(t.now())
		tooLate := decision == v1alpha1.Approved && phase != phasePending
		if tooLate || v1alpha1.Decision(e.Decision).CanBecome(decision) != nil {
			return nil, errorf(Conflict, "the exception %s is %s, so it cannot be %s", id, phase, decision)
		}
		state := proto.CloneOf(e.ExceptionState)
		setDecision(state, decision, req.User, t.now())
		t.recordException(state)
	}
	return &ledgerv1.DecideResponse{Status: t.exceptionStatus(t.exceptions.byID[id])}, nil
}

// setDecision changes the state, unless its decision is final or an approval comes too late.
func setDecision(state *journalv1.ExceptionState, decision v1alpha1.Decision, by string, at int64) {
	if isFinal(state.Decision) || decision == v1alpha1.Approved && hasTimedOut(state, at) {
		return
	}
	state.Decision, state.DecidedBy = string(decision), by
	if decision == v1alpha1.Approved && state.FirstApprovedUnixNanos == 0 {
		state.FirstApprovedUnixNanos = at
	}
}

// recordException needs a state of its own, because the batch may still hold the one that it replaces.
func (t *Turn) recordException(state *journalv1.ExceptionState) {
	state.ChangedUnixNanos = t.now()
	t.record(&journalv1.Entry{Kind: &journalv1.Entry_ExceptionChanged{ExceptionChanged: state}})
}

// sweepExceptions forgets the names that are too old. When requests near their limit, it also forgets the oldest that have ended.
func (t *Turn) sweepExceptions() {
	now, room := t.now(), t.config.Capacity.Requests
	maps.DeleteFunc(t.exceptions.current, func(_ string, e *exception) bool { return !e.isCurrent(now) })

	var forgotten []string
	var ended []*exception
	crowded := t.exceptions.requests > room*9/10
	for id, e := range t.exceptions.byID {
		age := time.Duration(now - e.ChangedUnixNanos)
		switch {
		case e.Present || t.exceptions.current[id] != nil:
		case age > ledger.MaxWindow, e.isRequest() && age > requestRetention:
			forgotten = append(forgotten, id)
		case e.isRequest() && crowded:
			ended = append(ended, e)
		}
	}
	sortExceptions(ended, (*exception).deadline)
	for _, e := range ended[:min(len(ended), room/5)] {
		forgotten = append(forgotten, e.id())
	}
	if len(forgotten) > 0 {
		slices.Sort(forgotten)
		entry := &journalv1.ExceptionsForgotten{Ids: forgotten}
		t.record(&journalv1.Entry{Kind: &journalv1.Entry_ExceptionsForgotten{ExceptionsForgotten: entry}})
	}
}

package ledgerd

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// The names that people choose and the requests that denials open are counted
// apart, so that agents cannot use up the room for people's exceptions.
const (
	maxExceptions    = 10_000
	maxKnownRequests = 10_000
	// requestRetention is how long a request is remembered while there is room.
	// A name that a person chose is remembered for ledger.MaxWindow.
	requestRetention = 100 * 24 * time.Hour
)

var tooManyExceptions = fmt.Sprintf("This exception pays for nothing, because the tenant has had %d others within a year, which is the limit. "+
	"Use the name of one that was deleted before it was used, or raise the budget.", maxExceptions)

// isRequest says that denials opened the exception.
func (e *exception) isRequest() bool { return e.DeadlineUnixNanos != 0 }

// isCurrent says that the exception may pay, or that denials may join it.
func (e *exception) isCurrent(now int64) bool {
	return e.phase(now) == phaseActive || now <= e.DeadlineUnixNanos
}

func (t *tenant) setException(s *journalv1.ExceptionState) {
	e := &exception{s, policy.DecodeException(s.Source)}
	t.ledger.Retain(e.holder().Budget, ledger.Retention{Keep: ledger.MaxWindow})
	t.forgetException(e.id())
	t.exceptions[e.id()] = e
	if e.isRequest() {
		t.requests++
	}
	if e.isCurrent(t.now()) {
		t.current[e.id()] = e
	}
}

func (t *tenant) forgetException(id string) {
	if e := t.exceptions[id]; e != nil && e.isRequest() {
		t.requests--
	}
	delete(t.exceptions, id)
	delete(t.current, id)
}

// sweepExceptions forgets the names that are too old, and the oldest requests when those near their limit.
func (t *tenant) sweepExceptions(b *journalv1.Batch) {
	now := t.now()
	maps.DeleteFunc(t.current, func(_ string, e *exception) bool { return !e.isCurrent(now) })

	var forgotten []string
	var ended []*exception
	crowded := t.requests > maxKnownRequests*9/10
	for id, e := range t.exceptions {
		age := time.Duration(now - e.ChangedUnixNanos)
		switch {
		case e.Present || t.current[id] != nil:
		case age > ledger.MaxWindow, e.isRequest() && age > requestRetention:
			forgotten = append(forgotten, id)
		case e.isRequest() && crowded:
			ended = append(ended, e)
		}
	}
	slices.SortFunc(ended, byDeadline)
	for _, e := range ended[:min(len(ended), maxKnownRequests/5)] {
		forgotten = append(forgotten, e.id())
	}
	if len(forgotten) > 0 {
		slices.Sort(forgotten)
		t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_ExceptionsForgotten{ExceptionsForgotten: &journalv1.ExceptionsForgotten{Ids: forgotten}}})
	}
}

func byDeadline(a, b *exception) int {
	return cmp.Or(cmp.Compare(a.DeadlineUnixNanos, b.DeadlineUnixNanos), cmp.Compare(a.id(), b.id()))
}

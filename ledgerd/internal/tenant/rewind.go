package tenant

import (
	"time"

	"google.golang.org/protobuf/proto"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

// rewind moves the tenant's time back to now, unless it is earlier already.
// Whatever was to end some time ahead keeps the time that it had left.
// It changes copies, because a batch may still hold the originals.
func (t *Tenant) rewind(futureFrom, now int64) {
	by := t.now() - now
	if by <= 0 {
		return
	}
	t.ledger.Rewind(time.Unix(0, futureFrom), time.Unix(0, now))
	t.sweptAt = 0

	for key, hold := range t.holds {
		hold = proto.CloneOf(hold)
		hold.SinceUnixNanos -= by
		hold.ExpiresUnixNanos -= by
		t.holds[key] = hold
	}
	for i, c := range t.capabilities.all {
		c = proto.CloneOf(c)
		c.ExpiresUnixNanos -= by
		t.capabilities.all[i], t.capabilities.byID[c.Id] = c, c
	}
	for budget, bucket := range t.exceptions.buckets {
		t.exceptions.buckets[budget] = &journalv1.Bucket{Budget: budget, FullAtUnixNanos: bucket.FullAtUnixNanos - by}
	}
	for _, state := range t.exceptions.states() {
		t.setException(rewindException(state, now, by))
	}

	// The detectors start to learn again. They cannot judge earlier calls, which keep their stress price.
	clear(t.detectors.byName)
	t.detectors.unseen = nil
	pending := t.holdBacks.byKey
	t.holdBacks = newHoldBacks()
	for _, h := range pending {
		h = proto.CloneOf(h)
		h.SinceUnixNanos -= by
		h.DueUnixNanos -= by
		t.holdBacks.add(h)
	}
}

// rewindException leaves alone the dates that were set before the time ran ahead.
func rewindException(state *journalv1.ExceptionState, now, by int64) *journalv1.ExceptionState {
	state = proto.CloneOf(state)
	if state.FirstApprovedUnixNanos > now {
		state.FirstApprovedUnixNanos -= by
	}
	if state.ChangedUnixNanos > now {
		state.ChangedUnixNanos -= by
		state.GathersUntilUnixNanos = 0
		if state.DeadlineUnixNanos > now {
			state.DeadlineUnixNanos -= by
		}
	}
	return state
}

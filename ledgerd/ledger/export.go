package ledger

import (
	"errors"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

// Export encodes a namespace for another ledger to Import. The prefix is its name
// and a slash. It takes the accounts of the budgets whose names have that prefix,
// and the namespace's receipts and retry keys, which from then on change only
// those accounts. Open reservations count as committed now, with an unknown
// outcome. What escrows have not spent is left behind, as are hold-backs.
func (l *Ledger) Export(prefix string) ([]byte, error) {
	// The copy has no escrows, and its reservations can be closed without touching this ledger's.
	snapshot, err := l.Snapshot()
	if err != nil {
		return nil, err
	}
	closed, err := Restore(snapshot)
	if err != nil {
		return nil, err
	}
	closed.Remember(l.receipts.room)
	for closed.Open() > 0 {
		key, _, _ := closed.Oldest()
		if _, err := closed.Settle(key, Expired); err != nil {
			return nil, err
		}
	}

	s := &journalv1.LedgerSnapshot{UnixNanos: l.now, Prefix: prefix}
	closed.storeAccounts(s, prefix)
	for e := range closed.retries.queue.values() {
		// If a key has neither an owner nor a booking, it goes along in case it is the
		// namespace's. It is a digest of its service account, so nobody else can use it.
		if e.belongsTo(prefix) || e.owner == "" && e.booking == nil {
			e.booking.confine(prefix)
			s.Retryables = append(s.Retryables, e.stored())
		}
	}
	for receipt := range closed.receipts.queue.values() {
		if receipt.belongsTo(prefix) {
			receipt.booking.confine(prefix)
			s.Receipts = append(s.Receipts, receipt.Stored())
		}
	}
	return proto.Marshal(s)
}

// OpenUnder lists the open reservations that a budget with this prefix pays for, oldest first.
func (l *Ledger) OpenUnder(prefix string) (keys []Key) {
	for s := l.calls.open.head; s != 0; s = l.calls.at(s).next {
		c := l.calls.at(s)
		effect := l.retries.byAttempt[c.key]
		if c.booking(l.now).isPaidBy(prefix) || effect != nil && effect.belongsTo(prefix) {
			keys = append(keys, c.key)
		}
	}
	return keys
}

// Import replaces accounts, receipts and retry keys with those from Export or
// Recount. Importing the same data again changes nothing. No Path to the accounts may be used again.
func (l *Ledger) Import(data []byte) error {
	var s journalv1.LedgerSnapshot
	if err := proto.Unmarshal(data, &s); err != nil {
		return errors.Join(errSnapshot, err)
	}
	if s.Prefix != "" {
		l.now = max(l.now, s.UnixNanos) // No charge may be dated in the future.
		l.forgetEffects(s.Prefix)
	}
	if err := l.loadAccounts(&s); err != nil {
		return err
	}
	if err := l.loadEffects(&s); err != nil {
		return err
	}
	l.retries.trim(l.now)
	l.receipts.trim(l.now)
	return nil
}

// forgetEffects drops what a namespace left here when it was last exported, and
// cuts every booking's tie to its accounts. Those have had a life of their own
// since, so a credit from here could take what belongs to another charge.
func (l *Ledger) forgetEffects(prefix string) {
	owned := slices.DeleteFunc(slices.Collect(l.retries.queue.values()), func(e *retryable) bool { return !e.belongsTo(prefix) })
	for b := range l.bookings() {
		if !b.isPaidBy(prefix) {
			continue
		}
		if b.reopened {
			l.unreserveBooking(b)
		}
		b.holders = slices.DeleteFunc(slices.Clone(b.holders), func(h Holder) bool { return strings.HasPrefix(h.Budget, prefix) })
		if b.reopened {
			l.reserveBooking(b)
		}
	}
	for _, e := range owned {
		l.retries.forget(e)
	}
	for receipt := range l.receipts.queue.values() {
		if receipt.belongsTo(prefix) {
			l.receipts.forget(receipt)
		}
	}
}

func (r *Receipt) belongsTo(prefix string) bool { return strings.HasPrefix(r.Namespace+"/", prefix) }

// belongsTo goes by who paid for a key from format 2, which has no owner.
func (e *retryable) belongsTo(prefix string) bool {
	if e.owner == "" {
		return e.booking.isPaidBy(prefix)
	}
	return strings.HasPrefix(e.owner, prefix)
}

// isPaidBy says whether a budget with this prefix was charged. b may be nil.
func (b *booking) isPaidBy(prefix string) bool {
	return b != nil && slices.ContainsFunc(b.holders, func(h Holder) bool { return strings.HasPrefix(h.Budget, prefix) })
}

// confine cuts a booking's ties to all that is not exported with it. b may be nil.
func (b *booking) confine(prefix string) {
	if b == nil {
		return
	}
	b.key = nil
	b.holders = slices.DeleteFunc(slices.Clone(b.holders), func(h Holder) bool { return !strings.HasPrefix(h.Budget, prefix) })
}

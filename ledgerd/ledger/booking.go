package ledger

import (
	"iter"
	"maps"
	"slices"

	"irbudget.dev/irbudget/internal/amount"
)

// booking says where and when a charge was committed. It is kept for as long as
// a receipt, a retry key or a hold-back could still change that charge.
type booking struct {
	at      int64
	holders []Holder
	charges []Charge
	// increases are what settlements have added, oldest first.
	increases []increase
	// key is set while the call is held back.
	key *Key
	// receipt is set once the call has one. It stays when the ledger forgets the
	// receipt, because it alone knows how much of the charge has been credited.
	receipt *Receipt
	// reopened says that a retry is open, so the charges are reserved and not committed.
	reopened bool
	// attempted says that a retry may have had an effect since the booking was reopened.
	attempted bool
}

// increase is a part of a charge that has its own date. That is zero if it is not known.
type increase struct {
	Charge
	at int64
}

// booking returns where a call is charged, with a date. It is nil for a call that has no charge.
func (c *call) booking(at int64) *booking {
	if c.line.route == nil {
		return nil
	}
	b := &booking{at: at, holders: c.line.route.holders}
	for ln := &c.line; ln != nil; ln = ln.next {
		b.charges = append(b.charges, Charge{ln.route.unit, ln.amount})
	}
	return b
}

// bookings yields each booking that can still change, once.
func (l *Ledger) bookings() iter.Seq[*booking] {
	all := map[*booking]bool{}
	for receipt := range l.receipts.queue.values() {
		all[receipt.booking] = true
	}
	for e := range l.retries.queue.values() {
		all[e.booking] = true
	}
	for _, e := range l.retries.byAttempt {
		all[e.booking] = true
	}
	for _, b := range l.heldBack {
		all[b] = true
	}
	delete(all, nil)
	return maps.Keys(all)
}

// payers are the holders whose accounts follow a change to the charge. An escrow
// is left out, because refilling it would reserve room that may be gone.
func (b *booking) payers() []Holder {
	return slices.DeleteFunc(slices.Clone(b.holders), func(h Holder) bool { return h.Budget == escrowBudget })
}

// increase adds to a charge now, whatever the limits.
func (l *Ledger) increase(b *booking, more Charge) {
	for _, h := range b.payers() {
		l.account(accountKey{h, more.Unit}).commit(more.Amount, l.now, l.preserveAt)
	}
	b.increases = append(b.increases, increase{more, l.now})
}

// decrease takes from a charge: first from its increases, newest first, and then
// from the charge itself. Each part is credited at its own date.
func (l *Ledger) decrease(b *booking, less Charge) {
	for i := len(b.increases) - 1; i >= 0; i-- {
		inc := &b.increases[i]
		if inc.Unit != less.Unit {
			continue
		}
		part := min(less.Amount, inc.Amount)
		for _, a := range l.accountsOf(b, less.Unit) {
			a.amend(-part, a.dateOf(*inc, b.at))
		}
		inc.Amount -= part
		less.Amount -= part
	}
	b.increases = slices.DeleteFunc(b.increases, func(inc increase) bool { return inc.Amount == 0 })
	for _, a := range l.accountsOf(b, less.Unit) {
		a.amend(-less.Amount, b.at)
	}
	l.credits++
}

// accountsOf leaves out the accounts that have been dropped.
func (l *Ledger) accountsOf(b *booking, unit string) (accounts []*account) {
	for _, h := range b.payers() {
		if a := l.accounts[accountKey{h, unit}]; a != nil {
			accounts = append(accounts, a)
		}
	}
	return accounts
}

// dateOf returns when an increase was committed. Format 2 did not store that, so
// the earliest date with enough charges stands in for it. Erring early is safe:
// the credit then frees no window that the true date would not.
func (a *account) dateOf(inc increase, notBefore int64) int64 {
	if inc.at != 0 {
		return inc.at
	}
	if !a.covers(notBefore) {
		return notBefore
	}
	for next := max(1, a.markAfter(notBefore)); next <= len(a.marks); next++ {
		if a.datedBefore(next).capped() >= inc.Amount {
			return max(notBefore, a.marks[next-1].at)
		}
	}
	return notBefore
}

// reopen turns a committed charge back into a reservation, which every window counts.
func (l *Ledger) reopen(b *booking) {
	for _, c := range b.charges {
		for _, a := range l.accountsOf(b, c.Unit) {
			a.amend(-c.Amount, b.at)
		}
	}
	l.credits++
	l.reserveBooking(b)
}

func (l *Ledger) reserveBooking(b *booking) {
	b.reopened = true
	l.eachCharge(b, func(a *account, charge amount.Amount) {
		a.reserved = a.reserved.plus(totalOf(charge))
		a.open++
	})
}

func (l *Ledger) unreserveBooking(b *booking) {
	l.eachCharge(b, func(a *account, charge amount.Amount) {
		a.reserved = a.reserved.minus(totalOf(charge))
		a.open--
	})
}

// close commits a reopened charge again: now if a retry may have had an effect, and otherwise at its old date.
func (l *Ledger) close(b *booking) {
	l.unreserveBooking(b)
	l.eachCharge(b, func(a *account, charge amount.Amount) {
		if b.attempted {
			a.commit(charge, l.now, l.preserveAt)
		} else {
			a.amend(charge, b.at)
		}
	})
	if b.attempted {
		b.at = l.now
	}
	b.reopened, b.attempted = false, false
	l.credits++
}

func (l *Ledger) eachCharge(b *booking, visit func(*account, amount.Amount)) {
	for _, h := range b.payers() {
		for _, c := range b.charges {
			visit(l.account(accountKey{h, c.Unit}), c.Amount)
		}
	}
}

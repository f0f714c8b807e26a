package ledger

import (
	"cmp"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

func (l *Ledger) storeEffects(s *journalv1.LedgerSnapshot) {
	for e := range l.retries.queue.values() {
		s.Retryables = append(s.Retryables, e.stored())
	}
	for attempt, e := range l.retries.byAttempt {
		if e.place == nil && attempt == e.attempts[0] {
			s.Retryables = append(s.Retryables, e.stored())
		}
	}
	for r := range l.receipts.queue.values() {
		s.Receipts = append(s.Receipts, r.Stored())
	}
	for key, b := range l.heldBack {
		stored := cmp.Or(b.stored(), &journalv1.Booking{Key: key[:]})
		if b != nil && b.receipt != nil {
			stored.Stakes = storeStakes(b.receipt.Stakes)
		}
		s.HeldBack = append(s.HeldBack, stored)
	}
}

func (e *retryable) stored() *journalv1.Retryable {
	stored := &journalv1.Retryable{
		Key: e.key[:], Owner: e.owner, ExpiresUnixNanos: e.expires,
		Kept: e.kept, Confirmed: e.confirmed, Reopens: e.reopens, Booking: e.booking.stored(),
	}
	for _, attempt := range e.attempts {
		stored.Attempts = append(stored.Attempts, attempt[:])
	}
	return stored
}

func (l *Ledger) loadEffects(s *journalv1.LedgerSnapshot) error {
	for _, stored := range s.HeldBack {
		b := loadBooking(stored)
		switch {
		case b.key == nil:
			return errSnapshot
		case b.at == 0:
			l.heldBack[*b.key] = nil
		default:
			l.heldBack[*b.key] = b
		}
	}
	for _, stored := range s.Retryables {
		if err := l.loadRetryable(stored); err != nil {
			return err
		}
	}
	for _, stored := range s.Receipts {
		if stored.Booking == nil {
			return errSnapshot
		}
		receipt := StoredReceipt(stored)
		receipt.booking = l.shared(receipt.booking)
		receipt.findUndatedIncreases()
		l.receipts.insert(receipt)
	}
	return nil
}

func (l *Ledger) loadRetryable(stored *journalv1.Retryable) error {
	if len(stored.Key) != len(Key{}) {
		return errSnapshot
	}
	e := &retryable{
		key: Key(stored.Key), owner: stored.Owner, expires: stored.ExpiresUnixNanos,
		kept: stored.Kept, confirmed: stored.Confirmed, reopens: stored.Reopens, booking: l.shared(loadBooking(stored.Booking)),
	}
	for _, attempt := range stored.Attempts {
		if len(attempt) != len(Key{}) || l.calls.find((*Key)(attempt)) == 0 {
			return errSnapshot
		}
		e.attempts = append(e.attempts, Key(attempt))
	}
	if e.booking != nil && e.booking.reopened {
		l.reserveBooking(e.booking)
	}
	l.retries.add(e)
	return nil
}

// findUndatedIncreases works out what settlements added to a receipt from format 2, which did not store that.
func (r *Receipt) findUndatedIncreases() {
	b := r.booking
	if len(b.increases) > 0 {
		return
	}
	for _, stake := range r.Stakes {
		replaced := AmountIn(b.charges, stake.Unit)
		if stake.Recovered > 0 {
			replaced = min(replaced, stake.Value-stake.Recovered)
		}
		if stake.Final && stake.Charge > replaced {
			b.increases = append(b.increases, increase{Charge: Charge{stake.Unit, stake.Charge - replaced}})
		}
	}
}

// shared undoes the copies that a snapshot makes of a booking that is held back.
func (l *Ledger) shared(b *booking) *booking {
	if b == nil || b.key == nil {
		return b
	}
	if original := l.heldBack[*b.key]; original != nil && original.at == b.at {
		return original
	}
	b.key = nil // Format 2 kept the key after the hold-back, and a later call may have it now.
	return b
}

func (b *booking) stored() *journalv1.Booking {
	if b == nil {
		return nil
	}
	stored := &journalv1.Booking{UnixNanos: b.at, Charges: StoreCharges(b.charges), Reopened: b.reopened, Attempted: b.attempted}
	if b.key != nil {
		stored.Key = b.key[:]
	}
	for _, h := range b.holders {
		stored.Holders = append(stored.Holders, h.stored())
	}
	for _, inc := range b.increases {
		charge := &journalv1.Charge{Unit: inc.Unit, Micros: int64(inc.Amount)}
		stored.Increases = append(stored.Increases, &journalv1.Increase{UnixNanos: inc.at, Charge: charge})
	}
	return stored
}

func loadBooking(stored *journalv1.Booking) *booking {
	if stored == nil {
		return nil
	}
	b := &booking{
		at: stored.UnixNanos, holders: LoadHolders(stored.Holders), charges: LoadCharges(stored.Charges),
		reopened: stored.Reopened, attempted: stored.Attempted,
	}
	if len(stored.Key) == len(Key{}) {
		b.key = new(Key(stored.Key))
	}
	if len(stored.Stakes) > 0 {
		b.receipt = &Receipt{Stakes: loadStakes(stored.Stakes)} // The whole receipt replaces this, unless it has been forgotten.
	}
	for _, inc := range stored.Increases {
		charge := Charge{inc.Charge.GetUnit(), amount.Amount(inc.Charge.GetMicros())}
		b.increases = append(b.increases, increase{charge, inc.UnixNanos})
	}
	return b
}

// Stored is the receipt as the journal keeps it. r may be nil.
func (r *Receipt) Stored() *journalv1.Receipt {
	if r == nil {
		return nil
	}
	return &journalv1.Receipt{
		Name: r.stored(), Namespace: r.Namespace, Owner: r.Owner, ExpiresUnixNanos: r.Expires,
		Stakes: storeStakes(r.Stakes), Booking: r.booking.stored(), Refunds: r.refunds,
	}
}

// StoredReceipt reverses Stored.
func StoredReceipt(stored *journalv1.Receipt) *Receipt {
	if stored == nil {
		return nil
	}
	return &Receipt{
		ReceiptName: NameOf(stored.Name), Namespace: stored.Namespace, Owner: stored.Owner, Expires: stored.ExpiresUnixNanos,
		Stakes: loadStakes(stored.Stakes), booking: loadBooking(stored.Booking), refunds: stored.Refunds,
	}
}

// Stored is the adjustment as the journal keeps it.
func (a *Adjustment) Stored(by string) *journalv1.Adjusted {
	return &journalv1.Adjusted{Name: a.stored(), RefundId: a.RefundID, Before: storeStakes(a.Before), After: storeStakes(a.After), By: by}
}

// StoredAdjustment reverses Stored.
func StoredAdjustment(stored *journalv1.Adjusted) *Adjustment {
	return &Adjustment{NameOf(stored.Name), stored.RefundId, loadStakes(stored.Before), loadStakes(stored.After)}
}

// NameOf reads a receipt's name from the API or the journal.
func NameOf(name *ledgerv1.ReceiptName) ReceiptName {
	return ReceiptName{name.GetClass(), name.GetId(), name.GetScope()}
}

func (n ReceiptName) stored() *ledgerv1.ReceiptName {
	return &ledgerv1.ReceiptName{Class: n.Class, Id: n.ID, Scope: n.Scope}
}

func storeStakes(stakes []Stake) (stored []*journalv1.Stake) {
	for _, s := range stakes {
		stored = append(
			stored,
			&journalv1.Stake{Unit: s.Unit, Value: int64(s.Value), Charge: int64(s.Charge), Recovered: int64(s.Recovered), Final: s.Final},
		)
	}
	return stored
}

func loadStakes(stored []*journalv1.Stake) (stakes []Stake) {
	for _, s := range stored {
		stakes = append(stakes, Stake{s.Unit, amount.Amount(s.Value), amount.Amount(s.Charge), amount.Amount(s.Recovered), s.Final})
	}
	return stakes
}

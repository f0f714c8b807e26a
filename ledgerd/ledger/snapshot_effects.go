package ledger

import (
	"cmp"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

func (l *Ledger) storeEffects(s *journalv1.LedgerSnapshot) {
	for _, e := range l.retries.queue {
		stored := &journalv1.Retryable{Key: e.key[:], ExpiresUnixNanos: e.expires, Kept: e.kept, Booking: e.booking.stored()}
		for _, attempt := range e.attempts {
			stored.Attempts = append(stored.Attempts, attempt[:])
		}
		s.Retryables = append(s.Retryables, stored)
	}
	for _, r := range l.receipts.queue {
		s.Receipts = append(s.Receipts, r.Stored())
	}
	for key, b := range l.heldBack {
		s.HeldBack = append(s.HeldBack, cmp.Or(b.stored(), &journalv1.Booking{Key: key[:]}))
	}
}

func (l *Ledger) loadEffects(s *journalv1.LedgerSnapshot) error {
	for _, stored := range s.HeldBack {
		b := loadBooking(stored)
		if b.key == nil {
			return errSnapshot
		}
		if l.heldBack[*b.key] = b; b.at == 0 {
			l.heldBack[*b.key] = nil
		}
	}
	for _, stored := range s.Retryables {
		if len(stored.Key) != len(Key{}) {
			return errSnapshot
		}
		e := &retryable{key: Key(stored.Key), expires: stored.ExpiresUnixNanos, kept: stored.Kept, booking: l.shared(loadBooking(stored.Booking))}
		for _, attempt := range stored.Attempts {
			if len(attempt) != len(Key{}) || l.calls.find((*Key)(attempt)) == 0 {
				return errSnapshot
			}
			e.attempts = append(e.attempts, Key(attempt))
		}
		l.retries.add(e)
	}
	for _, stored := range s.Receipts {
		if stored.Booking == nil {
			return errSnapshot
		}
		receipt := StoredReceipt(stored)
		receipt.booking = l.shared(receipt.booking)
		l.receipts.insert(receipt)
	}
	return nil
}

// shared undoes the copies that a snapshot makes of a booking that is held back.
func (l *Ledger) shared(b *booking) *booking {
	if b == nil || b.key == nil {
		return b
	}
	return cmp.Or(l.heldBack[*b.key], b)
}

func (b *booking) stored() *journalv1.Booking {
	if b == nil {
		return nil
	}
	stored := &journalv1.Booking{UnixNanos: b.at, Charges: StoreCharges(b.charges)}
	if b.key != nil {
		stored.Key = b.key[:]
	}
	for _, h := range b.holders {
		stored.Holders = append(stored.Holders, h.stored())
	}
	return stored
}

func loadBooking(stored *journalv1.Booking) *booking {
	if stored == nil {
		return nil
	}
	b := &booking{at: stored.UnixNanos, holders: LoadHolders(stored.Holders), charges: LoadCharges(stored.Charges)}
	if len(stored.Key) == len(Key{}) {
		b.key = new(Key(stored.Key))
	}
	return b
}

// Stored is the receipt as the journal keeps it. r may be nil.
func (r *Receipt) Stored() *journalv1.Receipt {
	if r == nil {
		return nil
	}
	return &journalv1.Receipt{
		Name: r.stored(), Namespace: r.Namespace, ExpiresUnixNanos: r.Expires, Stakes: storeStakes(r.Stakes), Booking: r.booking.stored(), Refunds: r.refunds,
	}
}

// StoredReceipt reverses Stored.
func StoredReceipt(stored *journalv1.Receipt) *Receipt {
	if stored == nil {
		return nil
	}
	return &Receipt{NameOf(stored.Name), stored.Namespace, stored.ExpiresUnixNanos, loadStakes(stored.Stakes), loadBooking(stored.Booking), stored.Refunds}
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
		stored = append(stored, &journalv1.Stake{Unit: s.Unit, Value: int64(s.Value), Charge: int64(s.Charge), Recovered: int64(s.Recovered), Final: s.Final})
	}
	return stored
}

func loadStakes(stored []*journalv1.Stake) (stakes []Stake) {
	for _, s := range stored {
		stakes = append(stakes, Stake{s.Unit, amount.Amount(s.Value), amount.Amount(s.Charge), amount.Amount(s.Recovered), s.Final})
	}
	return stakes
}

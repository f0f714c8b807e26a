package ledger

import (
	"errors"
	"slices"

	"irbudget.dev/irbudget/internal/amount"
)

const (
	maxRefunds = 1000
	// maxNamesakes bounds one owner's receipts that share an id under other classes or credentials.
	maxNamesakes = 64
)

// ErrNoReceipt is for a receipt that was never recorded, or is past its retention.
var ErrNoReceipt = errors.New("the ledger has no such receipt")

// ReceiptName identifies an effect.
type ReceiptName struct {
	Class, ID string
	// Scope stands for the host and the credential.
	Scope uint64
}

// Receipt lets a committed charge be refunded and settled.
type Receipt struct {
	ReceiptName
	Namespace string
	// Owner is who made the call. When there are too many receipts, the owner with the most loses its oldest.
	Owner string
	// Expires is in Unix nanoseconds.
	Expires int64
	// Stakes need only Unit and Value; the ledger fills in the rest.
	Stakes []Stake

	booking *booking
	refunds []string
	place   *place[*Receipt]
}

// Stake is a receipt's state in one unit.
type Stake struct {
	Unit                     string
	Value, Charge, Recovered amount.Amount
	// Final says that Charge is the realized loss.
	Final bool
}

type receipts struct {
	byID  map[string][]*Receipt
	queue fairQueue[*Receipt]
	room  int
}

// add ignores a name that is taken, so the later charge simply stands.
func (r *receipts) add(given *Receipt, b *booking, now int64) {
	if b == nil || r.find(given.ReceiptName, now) != nil || r.namesakes(given) >= maxNamesakes {
		return
	}
	receipt := &Receipt{ReceiptName: given.ReceiptName, Namespace: given.Namespace, Owner: given.Owner, Expires: given.Expires, booking: b}
	for _, charge := range b.charges {
		if i := stakeIn(given.Stakes, charge.Unit); i >= 0 {
			receipt.Stakes = append(receipt.Stakes, Stake{Unit: charge.Unit, Value: given.Stakes[i].Value, Charge: charge.Amount})
		}
	}
	r.insert(receipt)
	r.trim(now)
}

func (r *receipts) namesakes(of *Receipt) (n int) {
	for _, other := range r.byID[of.ID] {
		if other.Owner == of.Owner {
			n++
		}
	}
	return n
}

func (r *receipts) insert(receipt *Receipt) {
	if r.byID == nil {
		r.byID = map[string][]*Receipt{}
	}
	receipt.booking.receipt = receipt
	receipt.place = r.queue.push(receipt.Owner, receipt)
	r.byID[receipt.ID] = append(r.byID[receipt.ID], receipt)
}

func (r *receipts) forget(receipt *Receipt) {
	r.queue.remove(receipt.place)
	receipt.place = nil
	namesakes := slices.DeleteFunc(r.byID[receipt.ID], func(other *Receipt) bool { return other == receipt })
	if len(namesakes) == 0 {
		delete(r.byID, receipt.ID)
	} else {
		r.byID[receipt.ID] = namesakes
	}
}

func stakeIn(stakes []Stake, unit string) int {
	return slices.IndexFunc(stakes, func(s Stake) bool { return s.Unit == unit })
}

func (r *receipts) find(name ReceiptName, now int64) *Receipt {
	for _, receipt := range r.byID[name.ID] {
		if receipt.ReceiptName == name && now < receipt.Expires {
			return receipt
		}
	}
	return nil
}

func (r *receipts) trim(now int64) {
	for r.queue.len() > 0 {
		switch {
		case now >= r.queue.oldest().Expires:
			r.forget(r.queue.oldest())
		case r.queue.len() > r.room:
			r.forget(r.queue.oldestOfLargest())
		default:
			return
		}
	}
}

// HasReceipt says whether an effect can still be refunded or settled.
func (l *Ledger) HasReceipt(name ReceiptName) bool { return l.receipts.find(name, l.now) != nil }

// Adjustment changes a receipt's stakes. If RefundID is nil, it is a final settlement.
type Adjustment struct {
	ReceiptName
	RefundID      *string
	Before, After []Stake
}

// PlanRefund works out what a compensation changes: the charge falls to at most
// the value less all that has been recovered. No recovered amounts mean the
// whole value. It returns nil for an id that has been counted.
func (l *Ledger) PlanRefund(name ReceiptName, id string, recovered []Charge) (*Adjustment, error) {
	receipt := l.receipts.find(name, l.now)
	if receipt == nil {
		return nil, ErrNoReceipt
	}
	if slices.Contains(receipt.refunds, id) || len(receipt.refunds) >= maxRefunds {
		return nil, nil
	}
	a := &Adjustment{ReceiptName: name, RefundID: &id, Before: receipt.Stakes, After: slices.Clone(receipt.Stakes)}
	for i := range a.After {
		s := &a.After[i]
		back := s.Value
		if j := slices.IndexFunc(recovered, func(c Charge) bool { return c.Unit == s.Unit }); j >= 0 {
			back = recovered[j].Amount
		} else if len(recovered) > 0 {
			continue
		}
		if !s.Final {
			s.Recovered += min(back, s.Value-s.Recovered)
			s.Charge = min(s.Charge, s.Value-s.Recovered)
		}
	}
	return a, nil
}

// Adjust applies a plan. A decrease is credited at the charge's own date, and
// an increase is booked now, whatever the limits.
func (l *Ledger) Adjust(a *Adjustment) error {
	receipt := l.receipts.find(a.ReceiptName, l.now)
	if receipt == nil || len(a.After) != len(receipt.Stakes) {
		return ErrNoReceipt
	}
	for i, after := range a.After {
		change := after.Charge - receipt.Stakes[i].Charge
		if change > 0 {
			l.increase(receipt.booking, Charge{after.Unit, change})
		} else if change < 0 {
			l.decrease(receipt.booking, Charge{after.Unit, -change})
		}
		l.retally(receipt.booking, after, change)
	}
	receipt.Stakes = a.After
	if a.RefundID != nil {
		receipt.refunds = append(receipt.refunds, *a.RefundID)
	}
	return nil
}

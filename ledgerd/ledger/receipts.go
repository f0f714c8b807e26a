package ledger

import (
	"errors"
	"fmt"
	"slices"

	"irbudget.dev/irbudget/internal/amount"
)

const (
	maxRefunds = 1000
	// maxNamesakes bounds the receipts that share an id under other classes or credentials.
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
	// Expires is in Unix nanoseconds.
	Expires int64
	// Stakes need only Unit and Value; the ledger fills in the rest.
	Stakes []Stake

	booking *booking
	refunds []string
}

// Stake is a receipt's state in one unit.
type Stake struct {
	Unit                     string
	Value, Charge, Recovered amount.Amount
	// Final says that Charge is the realized loss.
	Final bool
}

// booking says where and when a charge was committed.
type booking struct {
	at      int64
	holders []Holder
	charges []Charge
	// key is set if the call was held back, and receipt once it has one.
	key     *Key
	receipt *Receipt
}

// booking is nil for a call that holds no charge.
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

type receipts struct {
	byID  map[string][]*Receipt
	queue []*Receipt
}

// add ignores a name that is taken, so the later charge simply stands.
func (r *receipts) add(given *Receipt, b *booking, now int64) {
	if b == nil || r.find(given.ReceiptName, now) != nil || len(r.byID[given.ID]) >= maxNamesakes {
		return
	}
	receipt := &Receipt{ReceiptName: given.ReceiptName, Namespace: given.Namespace, Expires: given.Expires, booking: b}
	for _, charge := range b.charges {
		if i := stakeIn(given.Stakes, charge.Unit); i >= 0 {
			receipt.Stakes = append(receipt.Stakes, Stake{Unit: charge.Unit, Value: given.Stakes[i].Value, Charge: charge.Amount})
		}
	}
	r.insert(receipt)
	r.trim(now)
}

func (r *receipts) insert(receipt *Receipt) {
	if r.byID == nil {
		r.byID = map[string][]*Receipt{}
	}
	receipt.booking.receipt = receipt
	r.byID[receipt.ID], r.queue = append(r.byID[receipt.ID], receipt), append(r.queue, receipt)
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
	for len(r.queue) > maxRemembered || len(r.queue) > 0 && now >= r.queue[0].Expires {
		id := r.queue[0].ID
		if r.byID[id] = r.byID[id][1:]; len(r.byID[id]) == 0 {
			delete(r.byID, id)
		}
		r.queue[0], r.queue = nil, r.queue[1:]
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

// PlanSettlement works out how a realized loss replaces a charge. Class and unit
// may be empty where that leaves no doubt. In a repeat, Before equals After.
func (l *Ledger) PlanSettlement(namespace, class, id, unit string, loss amount.Amount) (a *Adjustment, stake int, _ error) {
	for _, receipt := range l.receipts.byID[id] {
		if l.now >= receipt.Expires || receipt.Namespace != namespace || class != "" && class != receipt.Class {
			continue
		}
		if a != nil {
			return nil, 0, fmt.Errorf("several receipts have this id, of the classes %s and %s; give the class, or have the class's receipt.id tell its accounts apart", a.Class, receipt.Class)
		}
		a = &Adjustment{ReceiptName: receipt.ReceiptName, Before: receipt.Stakes, After: slices.Clone(receipt.Stakes)}
	}
	if a == nil {
		return nil, 0, ErrNoReceipt
	}
	if stake = stakeIn(a.After, unit); unit == "" && len(a.After) == 1 {
		stake = 0
	}
	if stake < 0 {
		return nil, 0, fmt.Errorf("the unit must be one that the effect was charged in: %s", unitsOf(a.After))
	}
	s := &a.After[stake]
	if s.Final && s.Charge != loss {
		return nil, 0, fmt.Errorf("it is already settled, at %s %s", s.Charge, s.Unit)
	}
	s.Charge, s.Final = loss, true
	return a, stake, nil
}

func unitsOf(stakes []Stake) (units []string) {
	for _, s := range stakes {
		units = append(units, s.Unit)
	}
	return units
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
		l.rebook(receipt.booking, after.Unit, change)
		l.retally(receipt.booking, after, change)
	}
	if receipt.Stakes = a.After; a.RefundID != nil {
		receipt.refunds = append(receipt.refunds, *a.RefundID)
	}
	return nil
}

func (l *Ledger) rebook(b *booking, unit string, change amount.Amount) {
	for _, h := range b.holders {
		if h.Budget == escrowBudget {
			continue // refilling it would reserve room that may be gone
		} else if change > 0 {
			l.account(accountKey{h, unit}).commit(change, l.now)
		} else if a := l.accounts[accountKey{h, unit}]; a != nil && change < 0 {
			a.amend(change, b.at)
			l.credits++
		}
	}
}

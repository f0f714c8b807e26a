package ledger

import (
	"errors"
	"fmt"
	"slices"

	"irbudget.dev/irbudget/internal/amount"
)

// maxIncreases bounds how often corrections can raise one effect's charge.
const maxIncreases = 64

// The reasons, besides ErrNoReceipt, for which a settlement cannot be planned.
var (
	ErrAmbiguousReceipt   = errors.New("several receipts have this id")
	ErrWrongUnit          = errors.New("the unit must be one that the effect was charged in")
	ErrFinal              = errors.New("it is already settled")
	ErrTooManyCorrections = fmt.Errorf("its loss has been raised %d times, which is the limit", maxIncreases)
)

// PlanSettlement works out how a realized loss replaces a charge. Class and unit
// may be empty where that leaves no doubt. In a repeat, Before equals After.
func (l *Ledger) PlanSettlement(namespace, class, id, unit string, loss amount.Amount) (a *Adjustment, stake int, _ error) {
	a, stake, err := l.PlanCorrection(namespace, class, id, unit, loss)
	if err != nil {
		return nil, 0, err
	}
	if before := a.Before[stake]; before.Final && before.Charge != loss {
		return nil, 0, fmt.Errorf("%w, at %s %s", ErrFinal, before.Charge, before.Unit)
	}
	return a, stake, nil
}

// PlanCorrection is PlanSettlement for a loss that may replace an earlier one.
func (l *Ledger) PlanCorrection(namespace, class, id, unit string, loss amount.Amount) (a *Adjustment, stake int, _ error) {
	receipt, err := l.receiptToSettle(namespace, class, id)
	if err != nil {
		return nil, 0, err
	}
	stake = stakeIn(receipt.Stakes, unit)
	if unit == "" && len(receipt.Stakes) == 1 {
		stake = 0
	}
	if stake < 0 {
		return nil, 0, fmt.Errorf("%w: %s", ErrWrongUnit, unitsOf(receipt.Stakes))
	}
	before := receipt.Stakes[stake]
	if before.Final && loss > before.Charge && len(receipt.booking.increases) >= maxIncreases {
		return nil, 0, ErrTooManyCorrections
	}
	a = &Adjustment{ReceiptName: receipt.ReceiptName, Before: receipt.Stakes, After: slices.Clone(receipt.Stakes)}
	a.After[stake].Charge = loss
	a.After[stake].Final = true
	return a, stake, nil
}

func (l *Ledger) receiptToSettle(namespace, class, id string) (found *Receipt, _ error) {
	for _, receipt := range l.receipts.byID[id] {
		if l.now >= receipt.Expires || receipt.Namespace != namespace || class != "" && class != receipt.Class {
			continue
		}
		if found != nil {
			return nil, fmt.Errorf("%w, of the classes %s and %s; give the class, or have the class's receipt.id tell its accounts apart",
				ErrAmbiguousReceipt, found.Class, receipt.Class)
		}
		found = receipt
	}
	if found == nil {
		return nil, ErrNoReceipt
	}
	return found, nil
}

func unitsOf(stakes []Stake) (units []string) {
	for _, s := range stakes {
		units = append(units, s.Unit)
	}
	return units
}

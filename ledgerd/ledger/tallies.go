package ledger

import (
	"math"
	"slices"
	"strings"

	"irbudget.dev/irbudget/internal/amount"
)

// Tallies are charges in a unit that no policy can name: one of these prefixes,
// and the unit that they describe. They share the accounts' windows, snapshots
// and cancellation.
const (
	// Stressed is the part of the charges that is at a stress price.
	Stressed = "#stressed/"
	// Slack is how far independent charges lie above their mean loss.
	Slack = "#slack/"
	// Variance is that of their loss, in square units.
	Variance = "#variance/"
)

// IsTally says whether a unit is one that no policy can name.
func IsTally(unit string) bool { return strings.HasPrefix(unit, "#") }

// AmountIn is zero if there is no charge in the unit.
func AmountIn(charges []Charge, unit string) amount.Amount {
	if i := chargeIn(charges, unit); i >= 0 {
		return charges[i].Amount
	}
	return 0
}

func chargeIn(charges []Charge, unit string) int {
	return slices.IndexFunc(charges, func(c Charge) bool { return c.Unit == unit })
}

// relief is how far the sum of the independent charges, with those of a new
// call, lies above a normal quantile of the sum of their losses.
func (l *Ledger) relief(h Holder, limit *Limit, used amount.Amount, call []Charge) amount.Amount {
	if limit.Sigmas == 0 || used >= amount.Max {
		return 0
	}
	tally := func(prefix string) float64 {
		unit := prefix + limit.Unit
		return l.Balance(h, Limit{Unit: unit, Window: limit.Window}).Used().Float() + AmountIn(call, unit).Float()
	}
	variance := tally(Variance)
	relief := (tally(Slack) - limit.Sigmas*math.Sqrt(variance)) * float64(amount.One)
	if variance >= amount.Max.Float() || relief <= 0 {
		return 0
	}
	return min(used, amount.Amount(min(relief, float64(used))))
}

func (l *Ledger) fitsDiversified(c *check, charge amount.Amount, call []Charge) bool {
	if c.account.used(c.freed).negative() {
		return false
	}
	used := c.account.used(c.freed).plus(totalOf(charge)).capped()
	relief := l.relief(c.step.Holder, c.limit, used, call)
	return relief > 0 && used-relief <= c.limit.Amount
}

// retally takes no more off the slack than came off the charge, so a refund never
// raises exposure. A final loss is certain, and counts in full.
func (l *Ledger) retally(b *booking, after Stake, change amount.Amount) {
	for _, prefix := range []string{Stressed, Slack} {
		if left := AmountIn(b.charges, prefix+after.Unit) + change; after.Final || left < 0 {
			l.setTally(b, prefix+after.Unit, 0)
		} else {
			l.setTally(b, prefix+after.Unit, left)
		}
	}
	if after.Final {
		l.setTally(b, Variance+after.Unit, 0)
	}
}

// setTally changes only a tally that the call was booked with.
func (l *Ledger) setTally(b *booking, unit string, to amount.Amount) {
	i := chargeIn(b.charges, unit)
	if i < 0 {
		return
	}
	for _, h := range b.holders {
		if a := l.accounts[accountKey{h, unit}]; a != nil {
			a.amend(to-b.charges[i].Amount, b.at)
		}
	}
	b.charges[i].Amount = to
	l.credits++
}

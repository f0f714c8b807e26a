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
	used := c.account.used(c.freed).plus(totalOf(charge)).capped()
	relief := l.relief(c.step.Holder, c.limit, used, call)
	return relief > 0 && used-relief <= c.limit.Amount
}

// HoldBack keeps track of an open call until EndHoldBack.
func (l *Ledger) HoldBack(key Key) { l.heldBack[key] = nil }

// HeldBack says whether a call is still held back, and if so whether it is open.
// One that was cancelled is not, nor one whose charge has passed to a retry.
func (l *Ledger) HeldBack(key Key) (held, open bool) {
	b, held := l.heldBack[key]
	return held, held && b == nil
}

// EndHoldBack lowers a committed call's charges to calm, at their own date, and
// gives it the tallies in calm. With nil, the stress price stands.
func (l *Ledger) EndHoldBack(key Key, calm []Charge) {
	b := l.heldBack[key]
	if delete(l.heldBack, key); b == nil {
		return
	}
	for _, c := range calm {
		stake, adjusted := &Stake{Charge: AmountIn(b.charges, c.Unit)}, false
		if r := b.receipt; r != nil && stakeIn(r.Stakes, c.Unit) >= 0 {
			stake = &r.Stakes[stakeIn(r.Stakes, c.Unit)]
			adjusted = stake.Recovered > 0
		}
		if IsTally(c.Unit) || stake.Final {
			continue
		}
		lowered := min(stake.Charge, c.Amount)
		l.rebook(b, c.Unit, lowered-stake.Charge)
		stake.Charge, b.charges[chargeIn(b.charges, c.Unit)].Amount = lowered, lowered
		if l.setTally(b, Stressed+c.Unit, 0); !adjusted {
			l.setTally(b, Slack+c.Unit, AmountIn(calm, Slack+c.Unit))
			l.setTally(b, Variance+c.Unit, AmountIn(calm, Variance+c.Unit))
		}
	}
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

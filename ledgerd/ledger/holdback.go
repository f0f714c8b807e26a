package ledger

// HoldBack keeps track of an open call until EndHoldBack.
func (l *Ledger) HoldBack(key Key) { l.heldBack[key] = nil }

// HeldBack says whether a call is still held back, and if so whether it or a retry of it is open.
// One that was cancelled is not held back, nor one whose charge passed to a retry while both were open.
func (l *Ledger) HeldBack(key Key) (held, open bool) {
	b, tracked := l.heldBack[key]
	return tracked, tracked && (b == nil || b.reopened)
}

// takeHeldBack stops tracking a call. It returns nil unless the call has a booking.
func (l *Ledger) takeHeldBack(key Key) *booking {
	b := l.heldBack[key]
	delete(l.heldBack, key)
	if b != nil {
		b.key = nil
	}
	return b
}

// EndHoldBack lowers a committed call's charges to calm, at their own date, and
// gives it the tallies in calm. With nil, the stress price stands.
func (l *Ledger) EndHoldBack(key Key, calm []Charge) {
	b := l.takeHeldBack(key)
	if b == nil || b.reopened {
		return
	}
	for _, c := range calm {
		stake := b.stake(c.Unit)
		if IsTally(c.Unit) || stake.Final {
			continue
		}
		lowered := min(stake.Charge, c.Amount)
		l.decrease(b, Charge{c.Unit, stake.Charge - lowered})
		stake.Charge = lowered
		b.charges[chargeIn(b.charges, c.Unit)].Amount = lowered

		l.setTally(b, Stressed+c.Unit, 0)
		if stake.Recovered == 0 {
			l.setTally(b, Slack+c.Unit, AmountIn(calm, Slack+c.Unit))
			l.setTally(b, Variance+c.Unit, AmountIn(calm, Variance+c.Unit))
		}
	}
}

// stake returns what is still charged in a unit. That is the receipt's own stake, if there is one.
func (b *booking) stake(unit string) *Stake {
	if b.receipt != nil {
		if i := stakeIn(b.receipt.Stakes, unit); i >= 0 {
			return &b.receipt.Stakes[i]
		}
	}
	return &Stake{Unit: unit, Charge: AmountIn(b.charges, unit)}
}

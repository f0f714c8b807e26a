package ledger

import "irbudget.dev/irbudget/internal/amount"

const escrowBudget = "#escrow"

// EscrowHolder is the holder that spends from an escrow.
func EscrowHolder(id string) Holder { return Holder{escrowBudget, id} }

// escrow keeps what an account has not used reserved on its backers. A call
// charged to the account and its backers together therefore changes no backer's
// total, and neither does cancelling it.
type escrow struct {
	amount, unspent amount.Amount
	backers         []*account
}

// updateEscrow has the backers reserve what the account has not used, if it is an escrow.
func (a *account) updateEscrow() {
	if e := a.escrow; e != nil {
		e.setAside(max(0, e.amount-a.used(total{}).capped()))
	}
}

func (e *escrow) setAside(unused amount.Amount) {
	for _, backer := range e.backers {
		backer.reserved = backer.reserved.minus(totalOf(e.unspent)).plus(totalOf(unused))
		backer.escrowed = backer.escrowed.minus(totalOf(e.unspent)).plus(totalOf(unused))
	}
	e.unspent = unused
}

// Escrow sets amounts aside on backers, and checks no limit. With no backers it
// only keeps the holder's accounts. Snapshots leave escrows out, so the caller
// repeats this after Restore.
func (l *Ledger) Escrow(id string, amounts []Charge, backers []Holder) {
	for _, c := range amounts {
		a := l.account(accountKey{EscrowHolder(id), c.Unit})
		a.escrow = &escrow{amount: c.Amount}
		a.open++
		for _, h := range backers {
			backer := l.account(accountKey{h, c.Unit})
			backer.open++
			a.escrow.backers = append(a.escrow.backers, backer)
		}
		a.updateEscrow()
	}
}

// EndEscrow gives back what is unused.
func (l *Ledger) EndEscrow(id string, amounts []Charge) {
	for _, c := range amounts {
		a := l.account(accountKey{EscrowHolder(id), c.Unit})
		a.escrow.setAside(0)
		for _, backer := range a.escrow.backers {
			backer.open--
		}
		a.escrow = nil
		a.open--
	}
}

// CheckFromEscrow is Check for a call that an escrow pays for. It leaves out what
// escrows have set aside and not spent, so the call fits unless a limit has been
// lowered or enforced since they were made.
func (l *Ledger) CheckFromEscrow(path *Path, charges []Charge) Decision {
	var backers []*account
	for _, charge := range charges {
		backers = append(backers, l.route(path, charge.Unit).accounts...)
	}
	for _, a := range backers {
		a.reserved = a.reserved.minus(a.escrowed)
	}
	decision := l.Check(path, charges)
	for _, a := range backers {
		a.reserved = a.reserved.plus(a.escrowed)
	}
	return decision
}

// Without runs look as if an open reservation were not there. look must change nothing.
func (l *Ledger) Without(key Key, look func()) {
	each := func(change func(total, total) total) {
		for ln := &l.calls.at(l.calls.find(&key)).line; ln != nil && ln.route != nil; ln = ln.next {
			for _, a := range ln.route.accounts {
				a.reserved = change(a.reserved, totalOf(ln.amount))
			}
		}
	}
	each(total.minus)
	look()
	each(total.plus)
}

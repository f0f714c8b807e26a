package auditor

import (
	"fmt"
	"slices"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

// mustCount says whether a window has to count a charge. A span of zero is a lifetime.
func mustCount(span, date, now int64) bool { return span == 0 || now-date <= span }

// mayCount allows for a rolling window that frees a charge late, by 1% of its span or a quarter of a second.
func mayCount(span, date, now int64) bool {
	return span == 0 || now-date <= span+max(span/100, int64(250*time.Millisecond))
}

// balance is an account as one limit sees it.
type balance struct {
	// reserved includes escrowed, which capabilities have set aside and not spent.
	reserved, escrowed int64
	// What is committed lies between least and most.
	least, most int64
	// relief is the most that a portfolio may take off: no effect may count for less than its mean loss.
	relief int64
}

func (b *book) balance(h holder, l limit) (sum balance) {
	for _, e := range b.effects {
		if e.isVoid() || !slices.Contains(e.payers, h) {
			continue
		}
		for _, p := range e.parts {
			if p.unit == l.Unit {
				b.addPart(&sum, e, p, l.span())
			}
		}
	}
	for _, c := range b.capabilities {
		if slices.Contains(c.backers, h) {
			sum.escrowed += c.unspent(l.Unit)
		}
	}
	sum.reserved += sum.escrowed
	if owner := b.budgets[h.budget]; owner == nil || owner.Portfolio == nil {
		sum.relief = 0
	}
	return sum
}

func (b *book) addPart(sum *balance, e *effect, p *part, span int64) {
	switch {
	case e.isReserved():
		sum.reserved += p.amount
	case mustCount(span, p.earliest, b.now):
		sum.least += p.amount
		sum.most += p.amount
	case mayCount(span, p.latest, b.now):
		sum.most += p.amount
	default:
		return
	}
	if !e.final[p.unit] && !p.isIncrease {
		mean := int64(b.rules.Classes[e.class].Mean * float64(e.value[p.unit]))
		sum.relief += max(0, p.amount-mean) + 2 // The ledger rounds its tallies.
	}
}

func (c *capability) spentIn(unit string) (sum int64) {
	for e, charges := range c.spent {
		if !e.isVoid() {
			sum += charges[unit]
		}
	}
	return sum
}

func (c *capability) unspent(unit string) int64 {
	for _, l := range c.limits {
		if l.Unit == unit {
			return max(0, micros(l.Amount)-c.spentIn(unit))
		}
	}
	return 0
}

// leastExposure is the least that calls have certainly put on an account.
func (b *book) leastExposure(h holder, l limit) int64 {
	if h.isEscrow() {
		return b.capabilities[h.agent].spentIn(l.Unit)
	}
	sum := b.balance(h, l)
	return sum.reserved - sum.escrowed + sum.least - sum.relief
}

// CheckBalance compares what a tenant reports of an account, at its own time, with the books.
func (a *Auditor) CheckBalance(tenant string, now time.Time, budget, agent string, got *ledgerv1.Balance) {
	at := *a.book(tenant)
	at.now = now.UnixNano()
	h := holder{budget, agent}
	want := at.balance(h, limit{Unit: got.Unit, Window: got.Window})
	account := fmt.Sprintf("%v in %s (%s)", h, got.Unit, got.Window)

	if reserved := micros(got.Reserved); reserved != want.reserved {
		a.find("miscounted: %s has %s reserved, and should have %s", account, got.Reserved, text(want.reserved))
	}
	if committed := micros(got.Committed); committed < want.least {
		a.find("lost or credited twice: %s has %s committed, and should have %s", account, got.Committed, text(want.least))
	} else if committed > want.most {
		a.find("charged too much: %s has %s committed, and should have %s", account, got.Committed, text(want.most))
	}
	if micros(got.Diversified) > want.relief {
		a.find("overdrawn: a portfolio takes %s off %s, and may take %s", got.Diversified, account, text(want.relief))
	}
}

// SafeReceipts lists the receipts that a tenant must still have at its own time, with the namespace that has each.
func (a *Auditor) SafeReceipts(tenant string, now time.Time) map[*ledgerv1.ReceiptName]string {
	names := map[*ledgerv1.ReceiptName]string{}
	for _, r := range a.book(tenant).receipts.safe(a.rules.SafeReceipts, now.UnixNano()) {
		names[&ledgerv1.ReceiptName{Class: r.effect.class, Id: r.name}] = namespaceOf(r.effect.owner)
	}
	return names
}

// CheckExceptions checks that a sync which has just been answered took in each exception, or had a reason not to.
func (a *Auditor) CheckExceptions(tenant string, sent []*ledgerv1.Exception) {
	b := a.book(tenant)
	chosen := 0
	for _, state := range b.exceptions {
		if state.DeadlineUnixNanos == 0 {
			chosen++
		}
	}
	for _, e := range sent {
		if b.exceptions[e.Namespace+"/"+e.Name] == nil && chosen < a.rules.Exceptions {
			a.find("refused needlessly: the exception %s/%s was ignored, though people have made only %d", e.Namespace, e.Name, chosen)
		}
	}
}

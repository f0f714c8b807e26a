package auditor

import (
	"cmp"
	"maps"
	"slices"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

// holder owns an account in each unit.
type holder struct{ budget, agent string }

func holdersOf(stored []*journalv1.Holder) (holders []holder) {
	for _, h := range stored {
		holders = append(holders, holder{h.Budget, h.Agent})
	}
	return holders
}

func (h holder) isEscrow() bool { return h.budget == "#escrow" }

// effect is one thing that a tool may have done, however many attempts were sent.
type effect struct {
	class string
	// owner is the agent, as namespace/serviceaccount.
	owner  string
	payers []holder
	// parts has the charge in each unit, and then whatever settlements have added.
	parts []*part
	value map[string]int64

	// open counts the attempts that have not ended.
	open int
	// keptBy is the key of the first attempt that may have taken effect, and confirmed says that one did.
	keptBy    string
	confirmed bool
	// attempted says that an attempt may have taken effect since the parts were last dated.
	attempted bool

	hasReceipt bool
	recovered  map[string]int64
	final      map[string]bool
	refunds    []string
}

// part is an amount with a date. The date is a range, because retries and repairs of the clock leave it uncertain.
type part struct {
	unit             string
	amount           int64
	earliest, latest int64
	isIncrease       bool
}

// isReserved says that the effect may be taking place at this moment, so every window must count it.
func (e *effect) isReserved() bool { return e.open > 0 && !e.confirmed }

// isVoid says that every attempt has failed without effect.
func (e *effect) isVoid() bool { return e.open == 0 && e.keptBy == "" }

// endAttempt dates the charge no earlier than the last attempt that may have
// taken effect, and no later than the end of the attempts that were open then.
func (e *effect) endAttempt(key string, outcome journalv1.Outcome, now int64) {
	if outcome != journalv1.Outcome_OUTCOME_CANCELLED && !e.confirmed {
		e.keptBy = cmp.Or(e.keptBy, key)
		e.confirmed = outcome == journalv1.Outcome_OUTCOME_CONFIRMED
		e.attempted = true
		for _, p := range e.parts {
			p.earliest = now
		}
	}
	e.open--
	if e.attempted && !e.isReserved() {
		e.attempted = false
		for _, p := range e.parts {
			p.latest = now
		}
	}
}

func (e *effect) charge(unit string) (sum int64) {
	for _, p := range e.parts {
		if p.unit == unit {
			sum += p.amount
		}
	}
	return sum
}

// setCharge adds a new part for an increase, and takes a decrease from the newest parts first.
func (e *effect) setCharge(unit string, to, now int64) {
	change := to - e.charge(unit)
	if change > 0 {
		e.parts = append(e.parts, &part{unit: unit, amount: change, earliest: now, latest: now, isIncrease: true})
		return
	}
	for _, p := range slices.Backward(e.parts) {
		if p.unit == unit {
			taken := min(p.amount, -change)
			p.amount -= taken
			change += taken
		}
	}
}

// copyFor returns the effect as another tenant gets it when a namespace moves: closed, and paid for only by that namespace.
func (e *effect) copyFor(namespace string, now int64) *effect {
	c := *e
	c.payers = slices.DeleteFunc(slices.Clone(e.payers), func(h holder) bool { return namespaceOf(h.budget) != namespace })
	c.recovered, c.final, c.refunds = maps.Clone(e.recovered), maps.Clone(e.final), slices.Clone(e.refunds)
	c.parts = nil
	for _, p := range e.parts {
		c.parts = append(c.parts, new(*p))
	}
	for c.open > 0 {
		c.endAttempt("moved", journalv1.Outcome_OUTCOME_EXPIRED, now)
	}
	return &c
}

// memory has the receipts or the retry keys of a tenant, oldest first. It forgets none.
type memory []*remembered

type remembered struct {
	name   string
	effect *effect
	// The ledger must know it before safeUntil, unless its owner has had many since. It must not know it from goneAt.
	safeUntil, goneAt int64
}

// latest returns nil for a name that was never there.
func (m memory) latest(name string) *remembered {
	for _, r := range slices.Backward(m) {
		if r.name == name {
			return r
		}
	}
	return nil
}

// safe lists what the ledger must still know: each owner's latest few, until their time is up.
func (m memory) safe(few int, now int64) (safe []*remembered) {
	newer := map[string]int{}
	for _, r := range slices.Backward(m) {
		if newer[r.effect.owner] < few && now < r.safeUntil && !r.effect.isVoid() {
			safe = append(safe, r)
		}
		newer[r.effect.owner]++
	}
	return safe
}

package auditor

import (
	"encoding/json"
	"slices"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

// admit books a call, and checks that it was charged enough, to the right accounts, and within their limits.
func (b *book) admit(admitted *journalv1.Admitted) {
	call := admitted.Call
	b.recorded["admitted "+call.Id] = true
	if len(call.Charges) == 0 {
		b.admitRetry(admitted)
		return
	}

	valuation := call.Effects[0].Valuations[0]
	e := &effect{
		class: valuation.Class, owner: call.Namespace + "/" + call.ServiceAccount, payers: holdersOf(admitted.Holders), open: 1,
		value: map[string]int64{}, recovered: map[string]int64{}, final: map[string]bool{},
	}
	first := map[string]int64{}
	for _, value := range valuation.Values {
		e.value[value.Unit] = micros(value.Amount)
		charged := &journalv1.Charge{Unit: value.Unit}
		if i := slices.IndexFunc(call.Charges, func(c *journalv1.Charge) bool { return c.Unit == value.Unit }); i >= 0 {
			charged = call.Charges[i]
		}
		b.checkPrice(e, charged, b.rules.Classes[e.class].First)
		e.parts = append(e.parts, &part{unit: value.Unit, amount: charged.Micros})
		first[value.Unit] = charged.Micros
	}
	b.effects = append(b.effects, e)
	b.attempts[string(admitted.Key)] = attempt{call.Id, e}
	if admitted.HoldBack != nil {
		b.holdBacks[string(admitted.Key)] = holdBack{e, admitted.HoldBack.Calm}
	}
	if admitted.RetryKey != nil {
		b.startRetryKey(admitted, e)
	}
	for _, h := range e.payers {
		if h.isEscrow() {
			b.capabilities[h.agent].spent[e] = first
		}
	}

	b.checkPayers(admitted, e)
	if !b.exempt[call.Id] {
		b.checkLimits(call.Id, e, func(limit) bool { return true })
	}
}

func (b *book) startRetryKey(admitted *journalv1.Admitted, e *effect) {
	name := string(admitted.RetryKey)
	earlier := b.retryKeys.latest(name)
	if earlier != nil {
		// An effect whose outcome is unknown may be charged anew, when its old charge cannot move.
		mustShare := earlier.effect.confirmed || earlier.effect.isReserved()
		if mustShare && slices.Contains(b.retryKeys.safe(b.rules.SafeReceipts, b.now), earlier) {
			b.find("lost: the retry key of %s, which was charged again", admitted.Call.Id)
		}
		earlier.safeUntil = 0
	}
	until := b.now + admitted.RetryKeepNanos
	b.retryKeys = append(b.retryKeys, &remembered{name, e, until, until})
}

// admitRetry books a call that is not charged, because an earlier attempt was.
func (b *book) admitRetry(admitted *journalv1.Admitted) {
	id := admitted.Call.Id
	key := b.retryKeys.latest(string(admitted.RetryKey))
	if key == nil || b.now >= key.goneAt || key.effect.isVoid() {
		b.find("uncharged: %s passed as a retry, but no earlier attempt has paid", id)
		return
	}
	e := key.effect
	b.attempts[string(admitted.Key)] = attempt{id, e}
	wasCounted := e.isReserved() || e.confirmed
	e.open++
	if !wasCounted && !b.exempt[id] {
		// The effect may take place now, so it must fit each window that had stopped counting it.
		b.checkLimits(id, e, func(l limit) bool { return !mayCount(l.span(), e.parts[0].latest, b.now) })
	}
}

func (b *book) checkPrice(e *effect, charge *journalv1.Charge, leastShare float64) {
	if least := int64(leastShare * float64(e.value[charge.Unit])); charge.Micros < least-1 {
		b.find("undercharged: %s of %s %s costs %s", e.class, text(e.value[charge.Unit]), charge.Unit, text(charge.Micros))
	}
}

// checkPayers checks that no budget which should pay for a call is left out.
func (b *book) checkPayers(admitted *journalv1.Admitted, e *effect) {
	id, must := admitted.Call.Id, b.mustPay(e.owner)
	switch {
	case e.payers[0].isEscrow():
		var root *capability
		for link := admitted.Capability; link != ""; link = root.parent {
			root = b.capabilities[link]
			if !slices.Contains(e.payers, holder{"#escrow", link}) {
				b.find("uncharged: %s is not charged to the capability %s", id, link)
			}
		}
		must = b.mustPay(root.issuer)
	case admitted.Exception != "":
		state := b.exceptions[admitted.Exception]
		var spec struct{ Budget string }
		_ = json.Unmarshal([]byte(state.GetSource().GetSpecJson()), &spec)
		if state.GetDecision() != "Approved" {
			b.find("overdrawn: %s was paid by the exception %s, which is not approved", id, admitted.Exception)
		}
		// An exception stands in for its budget and those beneath it.
		replaced := b.budgets[namespaceOf(admitted.Exception)+"/"+spec.Budget]
		must = slices.DeleteFunc(must, func(h holder) bool { return slices.Contains(b.ancestry(h.budget), replaced) })
	case len(must) == 0:
		b.find("overdrawn: %s was admitted with no budget", id)
	}
	for _, h := range must {
		if !slices.Contains(e.payers, h) {
			b.find("uncharged: %s is not charged to %v", id, h)
		}
		if b.budgets[h.budget].Frozen && !b.exempt[id] {
			b.find("overdrawn: %s passed the frozen budget %s", id, h.budget)
		}
	}
}

// checkLimits checks an effect that has just been reserved against those of its payers' limits that apply.
func (b *book) checkLimits(callID string, e *effect, applies func(limit) bool) {
	for _, h := range e.payers {
		if h.isEscrow() && b.capabilities[h.agent] == nil {
			continue
		}
		for _, l := range b.enforcedLimits(h) {
			if e.charge(l.Unit) == 0 || !applies(l) {
				continue
			}
			if least := b.leastExposure(h, l); least > micros(l.Amount) {
				b.find("overdrawn: %s takes %v to %s of %s %s (%s)", callID, h, text(least), l.Amount, l.Unit, l.Window)
			}
		}
	}
}

// checkDenial checks that a limit which refused a call really had no room for it.
func (b *book) checkDenial(denied *journalv1.Denied) {
	d := denied.Denial
	if d.Code != "BudgetExceeded" || b.exempt[denied.Call.Id] {
		return
	}
	h := holder{d.Budget, d.Agent}
	for _, l := range b.enforcedLimits(h) {
		if sum := b.balance(h, l); l.Unit == d.Unit && sum.reserved+sum.most+micros(d.Charge) > micros(l.Amount) {
			return
		}
	}
	b.find("refused needlessly: %s: %s", denied.Call.Id, d.Message)
}

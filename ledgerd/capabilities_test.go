package ledgerd

import (
	"testing"
)

func TestCapabilityKeepsToTheLimitsOfToday(t *testing.T) {
	for name, c := range map[string]struct{ before, after, binds string }{
		"made while observing": {top("mode: Observe, " + usd("100")), top(usd("100")), "ns/top"},
		"limit lowered":        {top(usd("2M")), top(usd("100")), "ns/top"},
		"share added":          {top(usd("2M")), top(usd("2M") + ", perAgent: {" + usd("100") + "}"), "ns/top"},
		"budget added":         {top(usd("2M")), top(usd("2M")) + child("new", "selector: {serviceAccounts: [a]}, "+usd("100")), "ns/new"},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t, c.before)
			first, second := h.delegate(delegation("a", "", "1M"), ""), h.delegate(delegation("a", "", "1M"), "")
			narrowed := h.delegate(delegation("b", first, "600k"), "")
			h.apply(c.after)
			h.expect(paidBy(payment("b", "500000"), "", first), "BudgetExceeded "+c.binds)
			h.expect(paidBy(payment("b", "500000"), "", narrowed), "BudgetExceeded "+c.binds)

			// What fits the limit still passes, and all the tokens share it.
			h.expect(paidBy(payment("b", "60"), "", first), "admitted")
			h.crash()
			h.expect(paidBy(payment("b", "41"), "", second), "BudgetExceeded "+c.binds)
			h.expect(paidBy(payment("b", "40"), "", second), "admitted")
		})
	}
}

func TestCapabilityCannotPayInAUnitThatNoBudgetLimits(t *testing.T) {
	const records = "limits: [{unit: records, amount: 1, window: 1h}]"
	h := newHarness(t, top("mode: Observe, "+records))
	token := h.delegate(delegation("a", "", "1M"), "")
	h.apply(top(records))
	h.expect(paidBy(payment("a", "5"), "", token), "UnitNotBudgeted ns/top")
}

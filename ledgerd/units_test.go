package ledgerd

import (
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

// These budgets reach the ledger unchecked, as they do when they were stored before their classes.

const tenLowerCaseDollars = "limits: [{unit: usd, amount: 10, window: 24h}]"

func TestMisspelledLimitBinds(t *testing.T) {
	sibling := child("other", usd("100"))
	for name, tc := range map[string]struct{ yaml, binding string }{
		"for each agent":   {top(usd("100") + ", perAgent: {" + tenLowerCaseDollars + "}"), "ns/top"},
		"in a child":       {top(usd("100")) + child("team", tenLowerCaseDollars), "ns/team"},
		"in a parent":      {top(tenLowerCaseDollars) + child("team", usd("100")), "ns/top"},
		"beside a sibling": {top("") + sibling + child("team", tenLowerCaseDollars), "ns/team"},
		"in the same list": {top("limits: [{unit: USD, amount: 100, window: 7d}, {unit: Usd, amount: 10, window: 24h}]"), "ns/top"},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t, tc.yaml)
			h.expect(payment("a", "6"), "admitted")
			h.crash()
			h.expect(payment("a", "5"), "BudgetExceeded "+tc.binding)
			h.expect(payment("a", "4"), "admitted")
		})
	}
}

func TestCorrectingAMisspelledLimitKeepsTheBalance(t *testing.T) {
	h := newHarness(t, top(usd("100")+", perAgent: {"+tenLowerCaseDollars+"}"))
	h.expect(payment("a", "10"), "admitted")
	h.apply(top(usd("100") + ", perAgent: {" + usd("10") + "}"))
	h.expect(payment("a", "1"), "BudgetExceeded ns/top")
}

func TestMisspelledEscalationLimitBinds(t *testing.T) {
	h := newHarness(t, top(usd("0")+", escalation: {"+tenLowerCaseDollars+"}")+approved("extra", "top", "100"))
	h.expect(payment("a", "10"), "admitted")
	h.expect(payment("a", "1"), "BudgetExceeded ns/top")
}

func TestSurgeShareOfAMisspelledLimitBinds(t *testing.T) {
	team := child("team", "surge: {share: 0.3}, limits: [{unit: usd, amount: 1000, window: 24h}]")
	h := newHarness(t, top(usd("1000"))+team+priced("order", tenthOrHalf, "correlation: metals"))
	h.learn("order")
	for range 6 {
		h.expect(buy("order", "100"), "admitted")
	}
	h.expect(buy("order", "100"), "SurgeShareExceeded ns/team")
}

func TestAnotherSpellingAdmitsNothingNew(t *testing.T) {
	elsewhere := child("other", "selector: {serviceAccounts: [b]}, "+usd("100"))
	h := newHarness(t, top(tenLowerCaseDollars)+elsewhere)
	h.expect(payment("a", "1"), "UnitNotBudgeted ns/top")
}

func TestUnitsThatDifferByCaseCanBeLimitedApart(t *testing.T) {
	sends := testenv.Class("send", "reversibility: Irreversible, match: [{http: {hosts: [a]}}], "+
		"charges: [{unit: MB, value: args.bytes}, {unit: Mb, value: args.bytes * 8}]")
	h := newHarness(t, sends+top("limits: [{unit: MB, amount: 10, window: 24h}, {unit: Mb, amount: 80, window: 24h}]"))
	h.expect(call(agent("a"), valued("send", "MB", "10", "Mb", "80")), "admitted")
	h.expect(call(agent("a"), valued("send", "Mb", "1")), "BudgetExceeded ns/top")
}

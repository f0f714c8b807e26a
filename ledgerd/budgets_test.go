package ledgerd

import (
	"fmt"
	"testing"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
)

var usd = testenv.USD

func top(spec string) string { return testenv.Payments + testenv.Budget("ns", "top", spec) }

func child(name, spec string) string { return testenv.Budget("ns", name, "parent: {name: top}, "+spec) }

func TestCallIsChargedToEveryMatchingBudgetOrNone(t *testing.T) {
	h := newHarness(t, top(usd("100"))+
		child("buyers", "selector: {serviceAccounts: [a, b]}, "+usd("50"))+
		child("metals", "selector: {podSelector: {matchLabels: {workflow: metals}}}, "+usd("20")))
	metals := agent("a")
	metals.Labels = map[string]string{"workflow": "metals"}
	h.expect(call(metals, valued("pay", "USD", "21")), "BudgetExceeded ns/metals")
	h.expect(call(metals, valued("pay", "USD", "20")), "admitted")
	h.expect(payment("a", "31"), "BudgetExceeded ns/buyers")
	h.expect(payment("b", "30"), "admitted")
	h.expect(payment("c", "50.000001"), "BudgetExceeded ns/top")
	h.expect(payment("c", "50"), "admitted")
	h.expect(call(&ledgerv1.Agent{Namespace: "other", ServiceAccount: "a"}, valued("pay", "USD", "0")), "NoBudget")
}

func TestUnitsAreChargedTogether(t *testing.T) {
	h := newHarness(t, top("limits: [{unit: USD, amount: 10, window: 1h}, {unit: records, amount: 5, lifetime: true}]"))
	h.expect(call(agent("a"), valued("pay", "USD", "10", "records", "6")), "BudgetExceeded ns/top")
	h.expect(call(agent("a"), valued("pay", "USD", "10", "mails", "1")), "UnitNotBudgeted ns/top")
	h.expect(call(agent("a"), valued("pay", "USD", "10", "records", "5")), "admitted")
}

func TestModes(t *testing.T) {
	h := newHarness(t, top(usd("100"))+child("trial", "mode: Observe, "+usd("10")))
	h.expect(payment("a", "60"), "observed BudgetExceeded ns/trial")
	h.expect(payment("a", "41"), "BudgetExceeded ns/top")
	if got := h.sync("").Budgets[1].Limits[0]; got.Committed != "60" || got.Free != "0" {
		t.Errorf("the observing budget shows %v", got)
	}

	h.apply(top("mode: Observe, requireChild: true, "+usd("1")) + child("strict", "selector: {serviceAccounts: [a]}, "+usd("5")))
	h.expect(payment("a", "6"), "BudgetExceeded ns/strict")
	h.expect(call(agent("b"), valued("pay", "mails", "1")), "observed UnitNotBudgeted ns/top")

	h.apply(top("mode: Observe, frozen: true, "+usd("1k")) + child("below", usd("1k")))
	h.expect(payment("a", "0"), "BudgetFrozen ns/top")

	h.apply(top("requireChild: true, "+usd("1k")) + child("below", "selector: {serviceAccounts: [a]}"))
	h.expect(payment("a", "1"), "admitted")
	h.expect(payment("b", "1"), "ChildRequired ns/top")
}

func TestUnsoundBudgetsAdmitNothing(t *testing.T) {
	const onlyA = "selector: {serviceAccounts: [a]}"
	for problem, budgets := range map[string]string{
		"ParentMissing":   testenv.Budget("ns", "x", "parent: {name: gone}, "+onlyA),
		"SecondTopBudget": testenv.Budget("ns", "x", onlyA),
		"Invalid":         child("x", onlyA+", "+usd("1m")),
		"Cycle":           testenv.Budget("ns", "x", "parent: {name: z}, "+onlyA) + testenv.Budget("ns", "z", "parent: {name: x}, "+onlyA),
		"ParentNotReady":  testenv.Budget("ns", "x", "parent: {name: z}, "+onlyA) + testenv.Budget("ns", "z", "parent: {name: gone}, "+onlyA),
	} {
		h := newHarness(t, top(usd("10"))+budgets)
		if got := h.sync("").Budgets[1]; got.Problem != problem {
			t.Errorf("got %v, want %s", got, problem)
		}
		h.expect(payment("a", "1"), "BudgetNotReady ns/x")
		h.expect(payment("b", "1"), "admitted")
	}
}

func TestBalancesOutliveEdits(t *testing.T) {
	const share = ", perAgent: {limits: [{unit: USD, amount: 6, window: %s}]}"
	h := newHarness(t, top("limits: [{unit: USD, amount: 10, window: 1h}]"+fmt.Sprintf(share, "1h")))
	h.expect(payment("a", "6"), "admitted")

	h.apply(top("limits: [{unit: USD, amount: 10, calendar: Month}]" + fmt.Sprintf(share, "7d")))
	h.wait(48 * time.Hour)
	h.expect(payment("a", "1"), "BudgetExceeded ns/top")

	h.apply(testenv.Payments)
	h.expect(payment("b", "1"), "NoBudget")
	h.crash()
	h.apply(top("limits: [{unit: USD, amount: 10, window: 7d}]"))
	h.expect(payment("b", "5"), "BudgetExceeded ns/top")
	h.expect(payment("b", "4"), "admitted")
}

func TestPerPodAccounts(t *testing.T) {
	h := newHarness(t, top("perAgent: {by: Pod, "+usd("5")+"}"))
	for _, step := range [][2]string{{"a-1", "admitted"}, {"a-1", "BudgetExceeded ns/top"}, {"a-2", "admitted"}} {
		req := payment("a", "5")
		req.Agent.Pod = step[0]
		h.expect(req, step[1])
	}
}

func TestDayLimitResetsAtMidnightInTokyoOnce(t *testing.T) {
	h := newHarness(t, top("limits: [{unit: USD, amount: 10, calendar: Day, timeZone: Asia/Tokyo}]"))
	h.expect(payment("a", "10"), "admitted")
	if d := h.spend(payment("a", "10")).Denial; d.FitsAt.AsTime().Format(time.RFC3339) != "2026-06-01T15:00:00Z" {
		t.Errorf("the denial is %v", d)
	}
	h.wait(3 * time.Hour)
	h.expect(payment("a", "10"), "admitted")
	h.wait(-time.Hour)
	h.crash()
	h.expect(payment("a", "10"), "BudgetExceeded ns/top")
	h.wait(2 * time.Hour)
	h.expect(payment("a", "10"), "BudgetExceeded ns/top")
}

func TestPricing(t *testing.T) {
	class := func(name, recovery string) string {
		return testenv.Class(name, "reversibility: Compensatable, match: [{http: {hosts: [a]}}], "+
			"charges: [{unit: USD, value: 1, maxValue: 50k, recovery: "+recovery+"}]")
	}
	h := newHarness(t, class("order", "{beta: {alpha: 6, beta: 2}}")+class("draft", "{fixed: 0.9}")+
		class("seen", "{samples: [0.9, 0.5, 0.8]}")+
		top(usd("1M"))+child("careful", "confidence: 0.99, selector: {serviceAccounts: [careful]}")+child("lax", "confidence: 0.5"))
	fallback := valued("draft", "USD", "100")
	fallback.Fallback = true
	batch := call(agent("a"), valued("draft", "USD", "100"))
	batch.Effects = append(batch.Effects, batch.Effects[0])
	for want, req := range map[string]*ledgerv1.ReserveRequest{
		"5207.029736": call(agent("a"), valued("order", "USD", "10000")),
		"6433.645602": call(agent("careful"), valued("order", "USD", "10000")),
		"50":          call(agent("a"), valued("draft", "USD", "400"), valued("seen", "USD", "100")),
		"100":         call(agent("a"), fallback),
		"20":          batch,
	} {
		if got := h.spend(req); !got.Admitted || got.Charges[0].Amount != want {
			t.Errorf("got %v, want a charge of %s", got, want)
		}
	}
	h.expect(call(agent("a"), valued("order", "USD", "50001")), "ValueTooLarge")
	h.expect(call(agent("a"), valued("deleted", "USD", "1")), "ClassNotReady")
}

package envtest_test

import (
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

func TestMisspelledUnitsInEitherOrder(t *testing.T) {
	c := startCluster(t)
	c.T = t
	c.Apply(testenv.Namespace("shop", "irbudget.dev/govern: enabled"))
	budget := func(unit, more string) string {
		return testenv.Budget("shop", "top", "limits: [{unit: EUR, amount: 100, window: 24h}], "+
			"perAgent: {limits: [{unit: "+unit+", amount: 10, window: 24h}]}, "+more)
	}
	applyAndExpect := func(yaml, warning string) {
		t.Helper()
		if out := c.Apply(yaml); !strings.Contains(out, warning) {
			t.Errorf("got %s, want the warning %s", out, warning)
		}
	}
	apply := []string{"apply", "-f", "-"}

	// The class in USD is there already, so the webhook knows the spelling.
	c.Refused(budget("usd", ""), apply, "spec.perAgent.limits[0].unit", "write USD")

	// The class in EUR comes after the budget, so the limit is stored, and binds.
	applyAndExpect(budget("eur", ""), "spec.perAgent.limits[0].unit: no EffectClass charges in eur")
	applyAndExpect(testenv.Class("order", `reversibility: Irreversible, charges: [{unit: EUR, value: args.amount}],
  match: [{http: {hosts: [127.0.0.1], methods: [POST], path: /orders}}]`), "RiskBudget shop/top: spec.perAgent.limits[0].unit")
	c.Do("wait", "--for=condition=Ready", "-n", "shop", "riskbudget/top", "effectclass/order")
	agent, _ := c.startSidecar("shop", "a")
	orders := testenv.NewTool(t, nil).URL + "/orders"
	c.awaitReply(agent, orders, "10", "")
	if reply := agent.Pay(orders, "1"); reply.Error["code"] != "BudgetExceeded" {
		t.Errorf("past the agent's limit, got %d %s", reply.Status, reply.Body)
	}

	// A stored mistake does not block a freeze, but a new one is refused.
	applyAndExpect(budget("eur", "frozen: true"), "write EUR")
	c.Refused(budget("Eur", ""), apply, "write EUR")
	if out := c.Apply(budget("EUR", "")); strings.Contains(out, "Warning") {
		t.Errorf("the right spelling got %s", out)
	}

	exception := func(unit string) string {
		return strings.Replace(testenv.Exception("shop", "more", "top", "5", ""), "USD", unit, 1)
	}
	c.Refused(exception("eur"), apply, "spec.amounts[0].unit", "write EUR")
	applyAndExpect(exception("JPY"), "no EffectClass charges in JPY")
	tips := testenv.Class("tip", "reversibility: Irreversible, match: [{http: {hosts: [a]}}], charges: [{unit: usd, value: 1}]")
	applyAndExpect(tips, "both usd and USD")
}

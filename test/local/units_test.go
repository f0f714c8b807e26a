package local_test

import (
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/local"
	"irbudget.dev/irbudget/internal/testenv"
)

func TestUnitsOnTheCommandLine(t *testing.T) {
	w := newWorkspace(t)
	perAgent := func(unit string) string {
		share := "perAgent: {limits: [{unit: " + unit + ", amount: 10, window: 24h}]}"
		return testenv.Payments + testenv.Budget("ns", "top", testenv.USD("100")+", "+share)
	}
	check := []string{"check", "-f", w.policy()}
	explain := []string{"explain", "-f", w.policy(), "--tool", "pay", "--args", `{"amount": 50}`}

	w.writePolicy(perAgent("usd"))
	const misspelled = `policy.yaml:\d+: RiskBudget ns/top: spec.perAgent.limits\[0\].unit: .*write USD`
	w.expect(1, misspelled, check...)
	w.expect(1, misspelled, explain...)
	w.expect(1, misspelled, w.localArgs()...)

	w.writePolicy(perAgent("EUR"))
	const uncharged = `spec.perAgent.limits\[0\].unit: no EffectClass charges in EUR`
	w.expect(0, uncharged, check...)
	w.expect(0, uncharged, explain...)
	running, _, ledger := w.start()
	running.Await(t, uncharged)
	verb := w.withAdmin(ledger.Addresses[0])
	verb(0, `warning +The budget ns/top names the unit EUR, which no class charges in`, "doctor")
	verb(0, `"unchargedUnits": \[\s*"EUR"\s*\]`, "status", "-o", "json")

	// The ledger is given a policy unchecked, as it is when the classes come last.
	stored := testenv.Unchecked(perAgent("usd") + strings.Replace(testenv.Exception("ns", "more", "top", "5", ""), "USD", "Usd", 1))
	stored.Errors = nil
	fleet, err := local.Start(t.Context(), local.Config{Data: t.TempDir(), Admin: "127.0.0.1:0"}, stored)
	testenv.Check(t, err)
	defer fleet.Close()
	verb = w.withAdmin(fleet.Admin)
	verb(1, `problem +The budget ns/top names the unit usd, but classes charge in USD.\n +Case matters. Write unit: USD`, "doctor")
	verb(1, `problem +The exception ns/more names the unit Usd, but classes charge in USD`, "doctor")
	// That limit binds, so status must not say that it does not.
	verb(0, `it has a limit in usd, but no class charges in a unit spelled that way; see irbudget doctor\n`, "status")
	verb(0, `the agent's share: 10 free of 10 USD .*binds first\nDecision +Denied`, "explain", "--tool", "pay", "--args", `{"amount": 50}`)
}

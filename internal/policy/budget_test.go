package policy

import (
	"math"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/ledgerd/ledger"
)

func budgetFaults(spec string) field.ErrorList { return budgetOf(spec).Faults }

func TestBudgetFaultsSayWhatToWrite(t *testing.T) {
	expectFaults(t, budgetFaults, []faultCase{
		{"a field from a newer version is not ignored", "ceiling: 5", "spec", `cannot read it: unknown field "ceiling"`},
		{"a mode is spelled exactly", "mode: Audit", "spec.mode", `supported values: "Enforce", "Observe"`},
		{"a confidence is not a percentage", "confidence: 99", "spec.confidence", "from 0.5 to 0.999999; write 95% as 0.95"},
		{"a confidence is below one", "confidence: 1", "spec.confidence", "from 0.5 to 0.999999"},
		{"a parent's name has no namespace", "parent: {name: hq/top}", "spec.parent.name", "with no namespace"},
		{"a parent's namespace is a name", "parent: {name: top, namespace: HQ}", "spec.parent.namespace", "must be a namespace's name"},
		{"a share for each agent needs a limit", "perAgent: {limits: []}", "spec.perAgent.limits", "or remove perAgent"},
		{"an advisory budget needs an allowance", "advisory: {perPod: []}", "spec.advisory.perPod", "give at least one"},
		{"a pressure step does something", "pressure: [{above: 0.8}]", "spec.pressure[0]", "give at least one of confidence"},
		{"pressure is a share", "pressure: [{above: 80, freeze: true}]", "spec.pressure[0].above", "write 80% as 0.8"},
		{"a rate allows an effect", "escalation: {rate: {effects: 0, per: 1h}}", "spec.escalation.rate.effects", "must be from 1"},
		{
			"a burst is within the rate", "escalation: {rate: {effects: 5, per: 1h, burst: 6}}",
			"spec.escalation.rate.burst", "from 1 to 5, which is effects",
		},
		{"a hold-back is at most 30 days", "surge: {holdBack: 31d}", "spec.surge.holdBack", "may be at most 30d"},
		{"a surge's share is not a percentage", "surge: {share: 20}", "spec.surge.share", "write 20% as 0.2"},
		{"a portfolio is priced in the tail", "portfolio: {confidence: 0.5}", "spec.portfolio.confidence", "write 99.9% as 0.999"},
	})
}

func TestEveryFaultOfABudgetIsReportedAtOnce(t *testing.T) {
	faults := budgetFaults("limits: [{unit: $, amount: x, window: 1h}], mode: Audit, confidence: 2")
	expect(t, "fields", join(faults, faultField), "spec.limits[0].unit, spec.limits[0].amount, spec.mode, spec.confidence")
}

func TestEscalationHasDefaults(t *testing.T) {
	b := budgetOf("escalation: {rate: {effects: 48, per: 24h}}")
	expectNoFaults(t, b.Faults)
	expect(t, "interval", b.Escalation.Interval, 30*time.Minute)
	expect(t, "burst", b.Escalation.Burst, 4)
	expect(t, "requestTimeout", b.Escalation.RequestTimeout, 15*time.Minute)
	expect(t, "validFor", b.Escalation.ValidFor, "1h")
}

func TestPressureStepChangesOnlyWhatItNames(t *testing.T) {
	b := budgetOf("pressure: [{above: 0.5, confidence: 0.99, holdTimeout: 1m}, {above: 0.9, minPriority: 0}]")
	expectNoFaults(t, b.Faults)
	expect(t, "first", b.Pressure[0], PressureStep{Above: 0.5, Confidence: 0.99, HoldTimeout: time.Minute, MinPriority: math.MinInt32})
	expect(t, "second", b.Pressure[1], PressureStep{Above: 0.9, MinPriority: 0})
}

func TestSurgeShareIsAnExactPartOfEachLimit(t *testing.T) {
	b := budgetOf("limits: [{unit: USD, amount: 250k, window: 24h}], surge: {share: 0.3}")
	expect(t, "limits", join(b.SurgeLimits, describeLimit), "75000 "+ledger.Stressed+"USD 24h")
}

func TestPortfolioCountsStandardDeviationsOfANormalDistribution(t *testing.T) {
	for spec, want := range map[string]float64{
		"mode: Enforce":                  0,
		"portfolio: {}":                  3.0902,
		"portfolio: {confidence: 0.975}": 1.9600,
		"portfolio: {confidence: 0.975}, measure: ExpectedShortfall": 2.3378,
	} {
		b := budgetOf("limits: [{unit: USD, amount: 1, window: 1h}], " + spec)
		expect(t, spec, math.Round(b.Limits[0].Sigmas*1e4)/1e4, want)
	}
}

func TestAgentAccountsAreKeptForTheLongestWindow(t *testing.T) {
	const limits = "perAgent: {limits: [{unit: USD, amount: 9, window: 7d}, {unit: USD, amount: 1, window: 1h}]}"
	retention, known := budgetOf(limits).AgentRetention()
	expect(t, "retention", retention, ledger.Retention{Keep: 7 * 24 * time.Hour})
	expect(t, "known", known, true)
	_, known = budgetOf(limits + ", mode: Audit").AgentRetention()
	expect(t, "known for an invalid budget", known, false)
}

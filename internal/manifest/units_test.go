package manifest_test

import (
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/manifest"
	"irbudget.dev/irbudget/internal/testenv"
)

func expectOneFinding(t *testing.T, findings []manifest.Finding, field, message string) {
	t.Helper()
	if len(findings) != 1 || findings[0].Field != field || findings[0].Line == 0 || !strings.Contains(findings[0].Message, message) {
		t.Errorf("got %q, want %s: ...%s...", findings, field, message)
	}
}

func TestUnitsAreComparedWithTheClasses(t *testing.T) {
	const limits = "limits: [{unit: UNIT, amount: 10, window: 24h}]"
	for field, template := range map[string]string{
		"spec.limits[0].unit":            testenv.Budget("ns", "top", limits),
		"spec.perAgent.limits[0].unit":   testenv.Budget("ns", "top", testenv.USD("100")+", perAgent: {"+limits+"}"),
		"spec.escalation.limits[0].unit": testenv.Budget("ns", "top", testenv.USD("100")+", escalation: {"+limits+"}"),
		"spec.advisory.perPod[0].unit":   testenv.Budget("ns", "top", testenv.USD("100")+", advisory: {perPod: [{unit: UNIT, amount: 1}]}"),
		"spec.amounts[0].unit":           strings.Replace(testenv.Exception("ns", "more", "top", "5", ""), "USD", "UNIT", 1),
	} {
		t.Run(field, func(t *testing.T) {
			in := func(unit string) string { return strings.Replace(template, "UNIT", unit, 1) }
			expectOneFinding(t, parse(in("usd")+testenv.Payments).Errors, field, "write USD")
			expectOneFinding(t, parse(testenv.Payments+in("Usd")).Errors, field, "write USD")

			uncharged := parse(in("EUR") + testenv.Payments)
			testenv.Check(t, uncharged.Err())
			expectOneFinding(t, uncharged.Warnings, field, "no EffectClass charges in EUR")

			if right := parse(in("USD") + testenv.Payments); len(right.Errors)+len(right.Warnings) > 0 {
				t.Errorf("the right spelling got %q and %q", right.Errors, right.Warnings)
			}
		})
	}
}

func TestClassesThatSpellAUnitInTwoWaysGetAWarning(t *testing.T) {
	tips := testenv.Class("tip", "reversibility: Irreversible, match: [{http: {hosts: [a]}}], charges: [{unit: usd, value: 1}]")
	p := parse(testenv.Payments + tips + testenv.Budget("ns", "top", testenv.USD("100")))
	testenv.Check(t, p.Err())
	if len(p.Warnings) != 2 {
		t.Fatalf("want a warning for each class, got %q", p.Warnings)
	}
	expectOneFinding(t, p.Warnings[1:], "spec.charges[0].unit", "both usd and USD")
}

func TestMisspelledRecoveredUnitGetsTheRightSpelling(t *testing.T) {
	p := parse(testenv.Class("order", `reversibility: Compensatable, match: [{http: {hosts: [a]}}], charges: [{unit: USD, value: 1}],
  receipt: {id: response.body.id}, compensation: {match: [{http: {hosts: [a]}}], receipt: args.id, recovered: [{unit: usd, value: 1}]}`))
	expectOneFinding(t, p.Errors, "spec.compensation.recovered[0].unit", "write USD")
}

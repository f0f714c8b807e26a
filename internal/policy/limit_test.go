package policy

import (
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"
)

func TestLimitsAreCompiledExactly(t *testing.T) {
	for spec, want := range map[string]string{
		"amount: 250k, window: 24h":                          "250000 USD 24h",
		"amount: 0.000001, calendar: Month":                  "0.000001 USD Month UTC",
		"amount: 3M, calendar: Day, timeZone: Europe/Berlin": "3000000 USD Day Europe/Berlin",
		"amount: 0, lifetime: true":                          "0 USD lifetime",
	} {
		b := budgetOf("limits: [{unit: USD, " + spec + "}]")
		expectNoFaults(t, b.Faults)
		expect(t, spec, join(b.Limits, describeLimit), want)
	}
}

func TestLimitFaultsSayWhatToWrite(t *testing.T) {
	compile := func(spec string) field.ErrorList { return budgetFaults("limits: [{unit: USD, " + spec + "}]") }
	expectFaults(t, compile, []faultCase{
		{"a limit has a period", "amount: 1", "spec.limits[0]", "give one of window (as in 24h), calendar (as in Month) and lifetime"},
		{"a limit has only one period", "amount: 1, window: 1h, calendar: Day", "spec.limits[0]", "give only one of"},
		{"a month is not a window", "amount: 1, window: 1mo", "spec.limits[0].window", "for a month write 30d"},
		{"a year is not a calendar period", "amount: 1, calendar: Year", "spec.limits[0].calendar", `"Hour", "Day", "Week", "Month"`},
		{"a zone needs a calendar", "amount: 1, lifetime: true, timeZone: UTC", "spec.limits[0].timeZone", "only to a calendar limit"},
		{"an amount is never rounded", `amount: "0.0000001", window: 1h`, "spec.limits[0].amount", "more than six decimals"},
	})
}

func TestBudgetHasAtMost32Limits(t *testing.T) {
	const limit = "{unit: USD, amount: 1, window: 1h}"
	expectNoFaults(t, budgetFaults("limits: ["+repeat(limit, 32)+"]"))
	expectFaults(t, budgetFaults, []faultCase{{"33 are refused", "limits: [" + repeat(limit, 33) + "]", "spec.limits", "at most 32"}})
}

func TestDurationsRunFromASecondTo366Days(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{"1s": time.Second, "1.5h": 90 * time.Minute, "1d12h": 36 * time.Hour, "366d": 366 * day} {
		got, err := ParseDuration(text)
		expect(t, "the error of "+text, err, nil)
		expect(t, text, got, want)
	}
	for _, text := range []string{"", "0s", "0.5s", "500ms", "-1h", "366d1s", "1w", "24", "1h1d", "1..5h"} {
		_, err := ParseDuration(text)
		expect(t, "the error of "+text, err, errDuration)
	}
}

func TestLimitBindsInEverySpellingThatItsPathAdmits(t *testing.T) {
	route := forestOf(budget("shop/top", `limits: [{unit: USD, amount: 100, window: 1h}],
		perAgent: {limits: [{unit: usd, amount: 5, window: 1h}]}`)).Route(buyer)
	expect(t, "the agent's limits", join(route.Path.Steps[1].Limits, describeLimit), "5 usd 1h, 5 USD 1h")
}

func TestTwoSpellingsOverOneWindowAreTwoUnits(t *testing.T) {
	route := forestOf(budget("shop/top", "limits: [{unit: Mb, amount: 8, window: 1h}, {unit: MB, amount: 1, window: 1h}]")).Route(buyer)
	expect(t, "limits", join(route.Path.Steps[0].Limits, describeLimit), "8 Mb 1h, 1 MB 1h")
}

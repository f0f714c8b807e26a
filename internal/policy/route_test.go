package policy

import (
	"strings"
	"testing"
	"time"

	"irbudget.dev/irbudget/internal/denial"
)

// family is the budget shop/top and its child shop/team.
func family(top, team string) *Forest {
	return forestOf(budget("shop/top", top), budget("shop/team", "parent: {name: top}, "+team))
}

const (
	forOthers   = "selector: {serviceAccounts: [seller]}"
	byLabel     = "selector: {podSelector: {matchLabels: {app: orders}}}"
	agentLimits = "limits: [{unit: USD, amount: 1, window: 1h}]"
)

func TestCallIsChargedToEveryBudgetThatSelectsItAndToTheirAncestors(t *testing.T) {
	for _, tc := range []struct{ name, top, team, want string }{
		{"a child comes before its parent, and each comes once", "", "", "shop/team, shop/top"},
		{"a budget for others is left out", "", forOthers, "shop/top"},
		{"a parent pays for its child, whomever it selects", forOthers, byLabel, "shop/team, shop/top"},
		{"a pod must pass both parts of a selector", "", "selector: {serviceAccounts: [buyer], podSelector: {matchLabels: {a: b}}}", "shop/top"},
		{"an agent is a service account", "perAgent: {" + agentLimits + "}", forOthers, "shop/top, shop/top serviceaccount/shop/buyer"},
		{"an agent can be a pod", "perAgent: {by: Pod, " + agentLimits + "}", forOthers, "shop/top, shop/top pod/shop/buyer-0"},
		{"an invalid budget for others stops nothing", "", "mode: Audit, " + forOthers, "shop/top"},
		{"a required child is enough", "requireChild: true", byLabel, "shop/team, shop/top"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			route := family(tc.top, tc.team).Route(buyer)
			expect(t, "refusal", route.Refusal, nil)
			expect(t, "path", join(route.Path.Steps, describeStep), tc.want)
		})
	}
}

func TestRouteSaysWhyItRefusesEveryCall(t *testing.T) {
	for _, tc := range []struct{ name, top, team, code, message string }{
		{"no budget selects the agent", forOthers, forOthers, denial.NoBudget, "no RiskBudget selects the service account shop/buyer"},
		{"an ancestor is frozen", "frozen: true, " + forOthers, "", denial.BudgetFrozen, "the budget shop/top is frozen"},
		{"a freeze applies while observing", "frozen: true, mode: Observe", "", denial.BudgetFrozen, "until an operator unfreezes it"},
		{"no child selects the agent", "requireChild: true", forOthers, denial.ChildRequired, "requires a child budget"},
		{"a budget is invalid", "", "confidence: 95", denial.BudgetNotReady, "the budget shop/team admits nothing: spec.confidence"},
		{"a faulty selector selects everyone", "", "selector: {serviceAccounts: [Seller]}", denial.BudgetNotReady, "serviceAccounts[0]"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			refusal := family(tc.top, tc.team).Route(buyer).Refusal
			if refusal.GetCode() != tc.code || !strings.Contains(refusal.GetMessage(), tc.message) {
				t.Errorf("got %v, want %s that says %q", refusal, tc.code, tc.message)
			}
		})
	}
}

func TestObservingBudgetOnlyNotesAMissingChild(t *testing.T) {
	route := family("requireChild: true, mode: Observe", forOthers).Route(buyer)
	expect(t, "refusal", route.Refusal, nil)
	expect(t, "observed", route.Observed.GetCode(), denial.ChildRequired)
}

func TestPathIsEnforcedIfAnyOfItsBudgetsIs(t *testing.T) {
	expect(t, "one observes", family("", "mode: Observe").Route(buyer).Enforced(), true)
	expect(t, "both observe", family("mode: Observe", "mode: Observe").Route(buyer).Enforced(), false)
	observed := buyer
	observed.Observed = true
	expect(t, "the namespace is observed", family("perAgent: {"+agentLimits+"}", "").Route(observed).Enforced(), false)
}

func TestStrictestPricingOnAPathApplies(t *testing.T) {
	route := family("", "confidence: 0.99, measure: ExpectedShortfall, surge: {holdBack: 2h}").Route(buyer)
	expect(t, "confidence", route.Confidence, 0.99)
	expect(t, "shortfall", route.Shortfall, true)
	expect(t, "hold-back", route.HoldBack, 2*time.Hour)

	route = family("", "confidence: 0.5, surge: {holdBack: 1m}").Route(buyer)
	expect(t, "confidence beneath a default root", route.Confidence, DefaultConfidence)
	expect(t, "hold-back beneath a default root", route.HoldBack, 45*time.Minute)
}

func TestPriorityComesFromTheMostSpecificBudget(t *testing.T) {
	for _, tc := range []struct {
		name, top, team string
		want            int32
	}{
		{"it is zero by default", "", "", 0},
		{"a child inherits it", "priority: 5", "", 5},
		{"a child can lower it", "priority: 5", "priority: -2", -2},
		{"a child cannot raise it", "priority: 5", "priority: 9", 5},
		{"a label cannot earn it", "", "priority: 9, " + byLabel, 0},
	} {
		expect(t, tc.name, family(tc.top, tc.team).Route(buyer).Priority, tc.want)
	}
}

func TestOutageAllowanceIsTheLeastOnThePath(t *testing.T) {
	const small = "advisory: {perPod: [{unit: USD, amount: 10}]}"
	const large = "advisory: {perPod: [{unit: USD, amount: 50}, {unit: mails, amount: 3}]}"
	for _, tc := range []struct{ name, top, team, want string }{
		{"the parent allows less", small, large, "10 USD"},
		{"the child allows less", large, small, "10 USD"},
		{"a hard parent allows nothing", "", large, ""},
		{"a hard child allows nothing", large, "", ""},
		{"an observing budget is skipped", large, "mode: Observe", "50 USD, 3 mails"},
		{"a frozen budget allows nothing", "frozen: true, " + large, large, ""},
	} {
		expect(t, tc.name, join(family(tc.top, tc.team).Allowance(buyer), describeCharge), tc.want)
	}
}

func TestBudgetsAboveAnExceptionStillPay(t *testing.T) {
	f := family("", "perAgent: {"+agentLimits+"}")
	replaced, rest := f.Route(buyer).Split(f.Budget("shop", "team"))
	expect(t, "replaced", join(replaced, (*Budget).ID), "shop/team")
	expect(t, "still paying", join(rest, describeStep), "shop/top")
}

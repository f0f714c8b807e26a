package policy

import (
	"fmt"
	"strings"
	"testing"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

// chain declares n budgets, each beneath the one before.
func chain(n int) []*ledgerv1.Budget {
	budgets := []*ledgerv1.Budget{budget("shop/b0", "")}
	for i := 1; i < n; i++ {
		budgets = append(budgets, budget(fmt.Sprint("shop/b", i), fmt.Sprintf("parent: {name: b%d}", i-1)))
	}
	return budgets
}

const underHQ = "parent: {namespace: hq, name: top}"

func TestBudgetsPlaceInTheForestCanStopIt(t *testing.T) {
	// Each case is about its last budget.
	for _, tc := range []struct {
		name            string
		forest          *Forest
		reason, message string
		waiting         bool
	}{
		{"an invalid budget admits nothing", forestOf(budget("shop/a", "mode: Audit")), ReasonInvalid, "spec.mode", false},
		{
			"the newer of two top budgets gives way", forestOf(budget("shop/old", ""), budget("shop/new", "")),
			ReasonSecondTop, `already has the top budget "old", and may have only one; add parent: {name: old}`, false,
		},
		{
			"a child waits for its parent", forestOf(budget("shop/a", "parent: {name: top}")),
			ReasonParentMissing, "spec.parent: the budget shop/top does not exist", true,
		},
		{
			"a fault stops every budget beneath it",
			forestOf(budget("shop/top", "mode: Audit"), budget("shop/a", "parent: {name: top}"), budget("shop/b", "parent: {name: a}")),
			ReasonParentNotReady, "the budget shop/top above it is not ready (Invalid)", true,
		},
		{
			"a parent elsewhere must consent", forestOf(budget("hq/top", ""), budget("shop/top", underHQ)),
			ReasonParentRefuses, "does not select the namespace shop in spec.allowChildrenFrom", true,
		},
		{
			"a cycle is spelled out", forestOf(budget("shop/a", "parent: {name: b}"), budget("shop/b", "parent: {name: a}")),
			ReasonCycle, "makes a cycle (b -> a -> b)", false,
		},
		{"a tree is at most 16 deep", forestOf(chain(17)...), ReasonTooDeep, "more than 16 budgets deep", false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			problem := tc.forest.Problem(tc.forest.Budgets[len(tc.forest.Budgets)-1])
			if problem == nil || !strings.Contains(problem.String(), tc.message) {
				t.Fatalf("got %v, want a problem that says %q", problem, tc.message)
			}
			expect(t, "reason", problem.Reason, tc.reason)
			expect(t, "waiting", problem.Waiting(), tc.waiting)
		})
	}
}

func TestTreeOfTheGreatestDepthIsInForce(t *testing.T) {
	route := forestOf(chain(16)...).Route(buyer)
	expect(t, "refusal", route.Refusal, nil)
	expect(t, "budgets on the path", len(route.Budgets), 16)
}

func TestNamespaceJoinsATenantOnlyWithConsent(t *testing.T) {
	for spec, want := range map[string]string{
		"":                      "shop",
		"allowChildrenFrom: {}": "hq",
		"allowChildrenFrom: {matchLabels: {team: shop}}":                     "hq",
		"allowChildrenFrom: {matchLabels: {team: bank}}":                     "shop",
		"allowChildrenFrom: {matchExpressions: [{key: team, operator: Is}]}": "shop",
	} {
		f := forestOf(budget("hq/top", spec), budget("shop/top", underHQ))
		expect(t, "the tenant under {"+spec+"}", f.Tenant("shop"), want)
	}
}

func TestUnitIsUnbudgetedUnlessSomethingInOrAboveTheNamespaceLimitsIt(t *testing.T) {
	f := forestOf(
		budget("hq/top", "allowChildrenFrom: {}, limits: [{unit: USD, amount: 1, window: 1h}]"),
		budget("shop/top", underHQ),
		budget("shop/mail", "parent: {name: top}, perAgent: {limits: [{unit: mails, amount: 1, window: 1h}]}"),
	)
	units := []string{"USD", "mails", "records"}
	expect(t, "in shop", strings.Join(f.Unbudgeted(f.Budget("shop", "top"), units), " "), "records")
	expect(t, "in hq", strings.Join(f.Unbudgeted(f.Budget("hq", "top"), units), " "), "mails records")
}

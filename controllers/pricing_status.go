package controllers

import (
	"fmt"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
)

const (
	conditionSurge       = "Surge"
	conditionUnderpriced = "Underpriced"
)

// surgeStates are the states of a correlation, from the most urgent to the least.
var surgeStates = []struct {
	reason  string
	status  metav1.ConditionStatus
	message string
}{
	{"Surge", metav1.ConditionTrue, "Calls are surging, and keep their stress price"},
	{"SurgeEnded", metav1.ConditionFalse, "A surge has ended, and its calls keep their stress price"},
	{"Learning", metav1.ConditionFalse, "Calls keep their stress price until the calm rate is known"},
	{"Calm", metav1.ConditionFalse, "Calls arrive at their calm rate"},
}

// surgeCondition reports the most urgent state among the correlations that concern a budget.
// All of them concern the root and the budgets that set surge. Any other budget has only the one that it names.
func surgeCondition(budget *v1alpha1.RiskBudget, tenant *ledgerv1.Tenant) (_ metav1.Condition, applies bool) {
	seesAll := isRoot(budget, tenant.Name) || budget.Spec.Surge != nil
	namesByState := map[string][]string{}
	for _, c := range tenant.Correlations {
		if !seesAll && c.Name != budget.Spec.Correlation {
			continue
		}
		name := c.Name
		if c.Onset != nil {
			name += " from " + c.Onset.AsTime().Format(time.RFC3339)
		}
		namesByState[c.State] = append(namesByState[c.State], name)
	}
	for _, state := range surgeStates {
		if names := namesByState[state.reason]; len(names) > 0 {
			return condition(conditionSurge, state.status, state.reason, state.message+": "+abridge(names)), true
		}
	}
	return metav1.Condition{}, false
}

// underpriced returns the condition of a class whose price the ledger has raised for some tenant.
func underpriced(class string, repricings []*ledgerv1.Repricing) (_ metav1.Condition, applies bool) {
	var prices []string
	for _, r := range repricings {
		if r.Class == class {
			prices = append(prices, fmt.Sprintf("%.4g%% %s in %s", 100*r.Share, r.Unit, r.Tenant))
		}
	}
	if len(prices) == 0 {
		return metav1.Condition{}, false
	}
	const message = "Realized losses beat its charges too often, so until its recovery is edited (see irbudget calibrate) it is charged "
	return condition(conditionUnderpriced, metav1.ConditionTrue, "PricedUp", message+abridge(prices)), true
}

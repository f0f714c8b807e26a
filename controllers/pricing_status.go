package controllers

import (
	"fmt"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
)

const (
	conditionSurge       = "Surge"
	conditionUnderpriced = "Underpriced"
)

// surgeCondition is for the root, and the budgets that set surge or a correlation.
func surgeCondition(budget *v1alpha1.RiskBudget, tenant *ledgerv1.Tenant) (_ metav1.Condition, applies bool) {
	inState := map[string][]string{}
	for _, c := range tenant.Correlations {
		if name := c.Name; isRoot(budget, tenant.Name) || budget.Spec.Surge != nil || name == budget.Spec.Correlation {
			if c.Onset != nil {
				name += " from " + c.Onset.AsTime().Format(time.RFC3339)
			}
			inState[c.State] = append(inState[c.State], name)
		}
	}
	for _, state := range [][2]string{
		{conditionSurge, "Calls are surging, and keep their stress price"},
		{"SurgeEnded", "A surge has ended, and its calls keep their stress price"},
		{"Learning", "Calls keep their stress price until the calm rate is known"},
		{"Calm", "Calls arrive at their calm rate"},
	} {
		if names := inState[state[0]]; len(names) > 0 {
			status := metav1.ConditionFalse
			if state[0] == conditionSurge {
				status = metav1.ConditionTrue
			}
			return condition(conditionSurge, status, state[0], state[1]+": "+abridge(names)), true
		}
	}
	return metav1.Condition{}, false
}

func underpriced(class string, all []*ledgerv1.Repricing) (_ metav1.Condition, applies bool) {
	var prices []string
	for _, r := range slices.DeleteFunc(slices.Clone(all), func(r *ledgerv1.Repricing) bool { return r.Class != class }) {
		prices = append(prices, fmt.Sprintf("%.4g%% %s in %s", 100*r.Share, r.Unit, r.Tenant))
	}
	return condition(conditionUnderpriced, metav1.ConditionTrue, "PricedUp",
		"Realized losses beat its charges too often, so until its recovery is edited (see irbudget calibrate) it is charged "+abridge(prices)), len(prices) > 0
}

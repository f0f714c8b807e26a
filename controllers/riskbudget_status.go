package controllers

import (
	"cmp"
	"fmt"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/denial"
)

const conditionOverdrawn = "Overdrawn"

func withConditions(budget *v1alpha1.RiskBudget, conditions ...metav1.Condition) v1alpha1.RiskBudgetStatus {
	status := *budget.Status.DeepCopy()
	status.ObservedGeneration = budget.Generation
	setConditions(&status.Conditions, budget.Generation, conditions...)
	return status
}

func budgetStatus(budget *v1alpha1.RiskBudget, tenant *ledgerv1.Tenant, reported *ledgerv1.BudgetStatus) v1alpha1.RiskBudgetStatus {
	if tenant.Gap != "" {
		// The old balance and position stay: they are the evidence of what was lost.
		return withConditions(budget, ready(metav1.ConditionFalse, denial.HistoryLost, fmt.Sprintf(
			"The ledger lacks history that it once reported, so charged calls are denied. Restore its volume, or accept the lost charges on the top budget: "+
				"kubectl annotate --overwrite -n %s riskbudget NAME %s=%s", tenant.Name, v1alpha1.AnnotationAcceptGap, tenant.Gap)))
	}
	fullest, overdrawn := summarise(reported.Limits)
	status := withConditions(budget, readiness(budget, reported), overdrawn, ledgerHealth(tenant.Faults))
	if surge, applies := surgeCondition(budget, tenant); applies {
		setConditions(&status.Conditions, budget.Generation, surge)
	} else {
		meta.RemoveStatusCondition(&status.Conditions, conditionSurge)
	}
	status.Fullest, status.Limits = fullest, nil
	for _, l := range reported.Limits {
		status.Limits = append(status.Limits, v1alpha1.LimitStatus{
			Unit: l.Unit, Window: l.Window, Amount: l.Amount, Reserved: l.Reserved, Committed: l.Committed, Free: l.Free,
			Approved: nonZero(l.Approved), Stressed: nonZero(l.Stressed), Diversified: nonZero(l.Diversified),
		})
	}
	// The root follows the journal. For any other budget, that alone is not worth a write.
	head := tenant.Head
	if isRoot(budget, tenant.Name) || status.Ledger == nil || !equality.Semantic.DeepEqual(status, budget.Status) {
		status.Ledger = &v1alpha1.LedgerPosition{ID: head.GetLedgerId(), Tenant: head.GetTenant(), Position: int64(head.GetPosition()), Hash: head.GetHash()}
	}
	return status
}

func isRoot(budget *v1alpha1.RiskBudget, tenant string) bool {
	parent := budget.Spec.Parent
	return budget.Namespace == tenant && (parent == nil || cmp.Or(parent.Namespace, tenant) != tenant)
}

func readiness(budget *v1alpha1.RiskBudget, reported *ledgerv1.BudgetStatus) metav1.Condition {
	switch {
	case reported.Problem != "":
		return ready(metav1.ConditionFalse, reported.Problem, reported.ProblemMessage)
	case reported.Frozen:
		return ready(metav1.ConditionTrue, "Frozen", "Every charged call beneath this budget is denied.")
	case budget.Spec.Mode == v1alpha1.ModeObserve:
		return ready(metav1.ConditionTrue, "Observing", "Calls are counted, and those that do not fit this budget are forwarded.")
	case budget.Spec.Advisory != nil:
		return ready(metav1.ConditionTrue, "Advisory", "The limits are no guarantee. Calls that do not fit are denied, but while the ledger is away, "+
			"each pod with no hard budget on its path may forward up to spec.advisory.perPod.")
	}
	return ready(metav1.ConditionTrue, "Enforcing", "Calls that do not fit this budget are denied.")
}

// summarise returns the limit with the largest share used, if there is one.
func summarise(limits []*ledgerv1.Balance) (fullest *v1alpha1.LimitSummary, overdrawn metav1.Condition) {
	overdrawn = metav1.Condition{Type: conditionOverdrawn, Status: metav1.ConditionFalse, Reason: "WithinLimits", Message: "Every limit holds."}
	largest := -1.0
	for _, l := range limits {
		limit := amount.Known(l.Amount)
		used, err := amount.Known(l.Reserved).Add(amount.Known(l.Committed))
		if err != nil {
			used = amount.Max
		}
		used -= amount.Known(l.Diversified)
		if share := used.Float() / max(limit, 1).Float(); share > largest {
			largest = share
			fullest = &v1alpha1.LimitSummary{
				Unit: l.Unit, Window: l.Window, Amount: limit.Short(), Used: used.Short(), Free: amount.Known(l.Free).Short(),
				Approved: nonZero(amount.Known(l.Approved).Short()), Pressure: fmt.Sprintf("%.0f%%", 100*min(share, 1000)),
			}
		}
		if used > limit && overdrawn.Status == metav1.ConditionFalse {
			overdrawn.Status, overdrawn.Reason = metav1.ConditionTrue, "OverLimit"
			overdrawn.Message = fmt.Sprintf("More than %s %s (%s) is charged, because the budget was observing or advisory, the limit was lowered, or a settlement was above its charge.", l.Amount, l.Unit, l.Window)
		}
	}
	return fullest, overdrawn
}

func nonZero(amount string) string {
	if amount == "0" {
		return ""
	}
	return amount
}

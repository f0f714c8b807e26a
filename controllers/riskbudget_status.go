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

// withConditions returns a copy of a budget's status with these conditions set.
func withConditions(budget *v1alpha1.RiskBudget, conditions ...metav1.Condition) v1alpha1.RiskBudgetStatus {
	status := *budget.Status.DeepCopy()
	status.ObservedGeneration = budget.Generation
	setConditions(&status.Conditions, budget.Generation, conditions...)
	return status
}

// budgetStatus returns a budget's new status, from what the ledger reports of it and of its tenant.
func budgetStatus(budget *v1alpha1.RiskBudget, tenant *ledgerv1.Tenant, reported *ledgerv1.BudgetStatus) v1alpha1.RiskBudgetStatus {
	if tenant.Gap != "" {
		// The old balance and position stay: they are the evidence of what was lost.
		message := fmt.Sprintf("The ledger lacks history that it once reported, so charged calls are denied. "+
			"Restore its volume, or accept the lost charges on the top budget: kubectl annotate --overwrite -n %s riskbudget NAME %s=%s",
			tenant.Name, v1alpha1.AnnotationAcceptGap, tenant.Gap)
		return withConditions(budget, ready(metav1.ConditionFalse, denial.HistoryLost, message))
	}
	status := withConditions(budget, readiness(budget, reported), overdrawn(reported.Limits), ledgerHealth(tenant.Faults))
	if surge, applies := surgeCondition(budget, tenant); applies {
		setConditions(&status.Conditions, budget.Generation, surge)
	} else {
		meta.RemoveStatusCondition(&status.Conditions, conditionSurge)
	}
	status.Fullest = fullestLimit(reported.Limits)
	status.Limits = nil
	for _, l := range reported.Limits {
		status.Limits = append(status.Limits, v1alpha1.LimitStatus{
			Unit:        l.Unit,
			Window:      l.Window,
			Amount:      l.Amount,
			Reserved:    l.Reserved,
			Committed:   l.Committed,
			Free:        l.Free,
			Approved:    nonZero(l.Approved),
			Stressed:    nonZero(l.Stressed),
			Diversified: nonZero(l.Diversified),
		})
	}
	// The root always records the journal's head. Any other budget does so only when its status is written anyway.
	head := tenant.Head
	if isRoot(budget, tenant.Name) || status.Ledger == nil || !equality.Semantic.DeepEqual(status, budget.Status) {
		status.Ledger = &v1alpha1.LedgerPosition{
			ID:       head.GetLedgerId(),
			Tenant:   head.GetTenant(),
			Position: int64(head.GetPosition()),
			Hash:     head.GetHash(),
		}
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
		return ready(metav1.ConditionTrue, "Advisory", "The limits are no guarantee. Calls that do not fit are denied, "+
			"but while the ledger is away, each pod with no hard budget on its path may forward up to spec.advisory.perPod.")
	}
	return ready(metav1.ConditionTrue, "Enforcing", "Calls that do not fit this budget are denied.")
}

// usedAmount returns how much of a limit is taken: what is reserved and committed, less the portfolio's discount.
func usedAmount(l *ledgerv1.Balance) amount.Amount {
	total, err := amount.Known(l.Reserved).Add(amount.Known(l.Committed))
	if err != nil {
		total = amount.Max
	}
	return total - amount.Known(l.Diversified)
}

// fullestLimit summarises the limit with the largest share used. It returns nil if there are no limits.
func fullestLimit(limits []*ledgerv1.Balance) *v1alpha1.LimitSummary {
	var fullest *v1alpha1.LimitSummary
	largest := -1.0
	for _, l := range limits {
		limit := amount.Known(l.Amount)
		share := usedAmount(l).Float() / max(limit, 1).Float()
		if share <= largest {
			continue
		}
		largest = share
		fullest = &v1alpha1.LimitSummary{
			Unit:     l.Unit,
			Window:   l.Window,
			Amount:   limit.Short(),
			Used:     usedAmount(l).Short(),
			Free:     amount.Known(l.Free).Short(),
			Approved: nonZero(amount.Known(l.Approved).Short()),
			Pressure: fmt.Sprintf("%.0f%%", 100*min(share, 1000)),
		}
	}
	return fullest
}

// overdrawn returns the Overdrawn condition, which names the first limit that is exceeded.
func overdrawn(limits []*ledgerv1.Balance) metav1.Condition {
	for _, l := range limits {
		if usedAmount(l) > amount.Known(l.Amount) {
			message := fmt.Sprintf("More than %s %s (%s) is charged, because the budget was observing or advisory, "+
				"the limit was lowered, or a settlement was above its charge.", l.Amount, l.Unit, l.Window)
			return condition(conditionOverdrawn, metav1.ConditionTrue, "OverLimit", message)
		}
	}
	return condition(conditionOverdrawn, metav1.ConditionFalse, "WithinLimits", "Every limit holds.")
}

func nonZero(amount string) string {
	if amount == "0" {
		return ""
	}
	return amount
}

package policy

import (
	"cmp"
	"encoding/json"
	"slices"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
)

// OldestFirst sorts budgets into the order that CompileForest needs.
func OldestFirst(budgets []v1alpha1.RiskBudget) {
	slices.SortFunc(budgets, func(a, b v1alpha1.RiskBudget) int {
		return cmp.Or(
			a.CreationTimestamp.Compare(b.CreationTimestamp.Time),
			cmp.Compare(a.Namespace, b.Namespace),
			cmp.Compare(a.Name, b.Name),
		)
	})
}

// CompileForest compiles budgets, oldest first. It asks for the labels of only
// those namespaces that have a parent elsewhere.
func CompileForest(budgets []v1alpha1.RiskBudget, labelsOf func(namespace string) (map[string]string, error)) (*Forest, error) {
	compiled := make([]*Budget, len(budgets))
	for i := range budgets {
		b := compileBudget(budgets[i].Namespace, budgets[i].Name, &budgets[i].Spec)
		if b.top && b.parent != "" {
			namespaceLabels, err := labelsOf(b.Namespace)
			if err != nil {
				return nil, err
			}
			b.namespaceLabels = namespaceLabels
		}
		compiled[i] = b
	}
	return newForest(compiled), nil
}

// Encode returns one of the forest's budgets in the form in which it is sent to ledgerd.
func (f *Forest) Encode(budget *v1alpha1.RiskBudget) (*ledgerv1.Budget, error) {
	spec, err := json.Marshal(&budget.Spec)
	source := &ledgerv1.Budget{Namespace: budget.Namespace, Name: budget.Name, SpecJson: string(spec)}
	if b := f.Budget(budget.Namespace, budget.Name); b != nil {
		source.NamespaceLabels = b.namespaceLabels
	}
	return source, err
}

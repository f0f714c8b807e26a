package webhook

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/kube"
	"irbudget.dev/irbudget/internal/policy"
)

// budgetValidator can lose a race between two writes. The ledger checks the
// same rules again, and a budget that breaks them admits nothing.
type budgetValidator struct{ reader client.Reader }

// place compiles all budgets, with this one as the newest if it is new.
func (v budgetValidator) place(ctx context.Context, budget *v1alpha1.RiskBudget) (*policy.Forest, *policy.Budget, error) {
	var list v1alpha1.RiskBudgetList
	if err := v.reader.List(ctx, &list); err != nil {
		return nil, nil, fmt.Errorf("listing the other budgets: %w", err)
	}
	policy.OldestFirst(list.Items)
	if !slices.ContainsFunc(list.Items, func(b v1alpha1.RiskBudget) bool { return b.Namespace == budget.Namespace && b.Name == budget.Name }) {
		list.Items = append(list.Items, *budget)
	}
	forest, err := policy.CompileForest(list.Items, kube.NamespaceLabels(ctx, v.reader))
	if err != nil {
		return nil, nil, err
	}
	return forest, forest.Budget(budget.Namespace, budget.Name), nil
}

func (v budgetValidator) ValidateCreate(ctx context.Context, budget *v1alpha1.RiskBudget) (admission.Warnings, error) {
	forest, compiled, err := v.place(ctx, budget)
	if err != nil {
		return nil, err
	}
	switch problem := forest.Problem(compiled); {
	case problem == nil:
		return nil, nil
	case problem.Waiting():
		return admission.Warnings{"RiskBudget " + budget.Name + ": " + problem.String()}, nil
	default:
		return nil, invalid("RiskBudget", budget.Name, problem.Faults)
	}
}

// ValidateUpdate need not look at the tree, because the parent is immutable.
func (budgetValidator) ValidateUpdate(_ context.Context, old, budget *v1alpha1.RiskBudget) (admission.Warnings, error) {
	if reflect.DeepEqual(old.Spec, budget.Spec) {
		return nil, nil
	}
	return nil, invalid("RiskBudget", budget.Name, policy.CheckBudget(budget))
}

func (v budgetValidator) ValidateDelete(ctx context.Context, budget *v1alpha1.RiskBudget) (admission.Warnings, error) {
	forest, compiled, err := v.place(ctx, budget)
	if err != nil {
		return nil, err
	}
	var children []string
	for _, child := range forest.Children(compiled) {
		// The members of a cycle could otherwise never be deleted.
		if p := forest.Problem(child); p == nil || p.Reason != policy.ReasonCycle && p.Reason != policy.ReasonTooDeep {
			children = append(children, child.ID())
		}
	}
	if len(children) == 0 {
		return nil, nil
	}
	var namespace corev1.Namespace
	if err := v.reader.Get(ctx, client.ObjectKey{Name: budget.Namespace}, &namespace); err != nil || namespace.DeletionTimestamp != nil {
		return nil, client.IgnoreNotFound(err)
	}
	return nil, fmt.Errorf("%d other budgets name %s in spec.parent (%.500s); delete them first, or set spec.frozen: true to stop its calls",
		len(children), budget.Name, strings.Join(children, ", "))
}

package webhook

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/kube"
	"irbudget.dev/irbudget/internal/policy"
)

// budgetValidator checks a RiskBudget and its place in the tree. It can lose a race between two writes,
// so the ledger checks the same rules again, and a budget that breaks them admits nothing.
type budgetValidator struct{ reader client.Reader }

// compileWith compiles all budgets, with this one as the newest if it is new.
func (v budgetValidator) compileWith(ctx context.Context, budget *v1alpha1.RiskBudget) (*policy.Forest, *policy.Budget, error) {
	var list v1alpha1.RiskBudgetList
	if err := v.reader.List(ctx, &list); err != nil {
		return nil, nil, fmt.Errorf("listing the other budgets: %w", err)
	}
	policy.OldestFirst(list.Items)
	isThisBudget := func(b v1alpha1.RiskBudget) bool { return b.Namespace == budget.Namespace && b.Name == budget.Name }
	if !slices.ContainsFunc(list.Items, isThisBudget) {
		list.Items = append(list.Items, *budget)
	}
	forest, err := policy.CompileForest(list.Items, kube.NamespaceLabels(ctx, v.reader))
	if err != nil {
		return nil, nil, err
	}
	return forest, forest.Budget(budget.Namespace, budget.Name), nil
}

func (v budgetValidator) ValidateCreate(ctx context.Context, budget *v1alpha1.RiskBudget) (admission.Warnings, error) {
	forest, compiled, err := v.compileWith(ctx, budget)
	if err != nil {
		return nil, err
	}
	faults, warnings := v.checkUnits(ctx, budget, nil)
	switch problem := forest.Problem(compiled); {
	case problem == nil:
	case problem.Waiting():
		warnings = append(warnings, "RiskBudget "+budget.Name+": "+problem.String())
	default:
		faults = slices.Concat(problem.Faults, faults)
	}
	return warnings, invalid("RiskBudget", budget.Name, faults)
}

// ValidateUpdate checks an edited budget by itself. It need not look at the tree, because the parent is immutable.
func (v budgetValidator) ValidateUpdate(ctx context.Context, old, budget *v1alpha1.RiskBudget) (admission.Warnings, error) {
	if reflect.DeepEqual(old.Spec, budget.Spec) {
		return nil, nil
	}
	faults, warnings := v.checkUnits(ctx, budget, policy.BudgetUnits(old))
	return warnings, invalid("RiskBudget", budget.Name, append(policy.CheckBudget(budget), faults...))
}

// +kubebuilder:rbac:groups=irbudget.dev,resources=effectclasses,verbs=list

// checkUnits compares a budget's units with those that the classes charge in. A misspelled unit that was stored before
// only gets a warning, so that it never stands in the way of another edit, such as freezing the budget.
func (v budgetValidator) checkUnits(
	ctx context.Context, budget *v1alpha1.RiskBudget, stored []policy.UnitField,
) (faults field.ErrorList, warnings admission.Warnings) {
	subject := "RiskBudget " + budget.Name
	classes, err := listClasses(ctx, v.reader)
	if err != nil {
		return nil, unitsNotChecked(subject, err)
	}
	charged := policy.UnitsOf(classes)
	for _, named := range policy.BudgetUnits(budget) {
		misspelled, uncharged := charged.Check([]policy.UnitField{named})
		warnings = append(warnings, asWarnings(subject, uncharged)...)
		if slices.ContainsFunc(stored, func(old policy.UnitField) bool { return old.Unit == named.Unit }) {
			warnings = append(warnings, asWarnings(subject, misspelled)...)
		} else {
			faults = append(faults, misspelled...)
		}
	}
	return faults, warnings
}

func (v budgetValidator) ValidateDelete(ctx context.Context, budget *v1alpha1.RiskBudget) (admission.Warnings, error) {
	forest, compiled, err := v.compileWith(ctx, budget)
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
	if err := v.reader.Get(ctx, client.ObjectKey{Name: budget.Namespace}, &namespace); err != nil {
		return nil, client.IgnoreNotFound(err)
	}
	if namespace.DeletionTimestamp != nil {
		return nil, nil // The deletion of a whole namespace must not be blocked.
	}
	return nil, fmt.Errorf("%d other budgets name %s in spec.parent (%.500s); delete them first, or set spec.frozen: true to stop its calls",
		len(children), budget.Name, strings.Join(children, ", "))
}

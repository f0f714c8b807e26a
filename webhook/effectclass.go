package webhook

import (
	"context"
	"reflect"
	"slices"

	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/policy"
)

// maxUnitWarnings is the number of warnings after which a class is compared with no more budgets.
const maxUnitWarnings = 10

type classValidator struct {
	trusted policy.Keys
	reader  client.Reader
}

func (v classValidator) ValidateCreate(ctx context.Context, class *v1alpha1.EffectClass) (admission.Warnings, error) {
	if faults := policy.CheckClass(class, v.trusted); len(faults) > 0 {
		return nil, invalid("EffectClass", class.Name, faults)
	}
	return v.checkUnits(ctx, class), nil
}

// checkUnits warns of the classes and budgets that spell a unit of this class in another case. It refuses nothing, because
// a mistake in one namespace's budget must not keep a class from the whole cluster.
func (v classValidator) checkUnits(ctx context.Context, class *v1alpha1.EffectClass) admission.Warnings {
	if len(class.Spec.Charges) == 0 {
		return nil
	}
	subject := "EffectClass " + class.Name
	ctx, cancel := context.WithTimeout(ctx, unitCheckTimeout)
	defer cancel()
	classes, err := listClasses(ctx, v.reader)
	if err != nil {
		return unitsNotChecked(subject, err)
	}
	var budgets v1alpha1.RiskBudgetList
	if err := v.reader.List(ctx, &budgets); err != nil {
		return unitsNotChecked(subject, err)
	}

	others := slices.DeleteFunc(classes, func(other *v1alpha1.EffectClass) bool { return other.Name == class.Name })
	charged := policy.UnitsOf(append(others, class))
	own := policy.UnitsOf([]*v1alpha1.EffectClass{class})
	warnings := asWarnings(subject, charged.CheckClass(class))
	for i := range budgets.Items {
		if len(warnings) >= maxUnitWarnings {
			return append(warnings, subject+": more budgets may misspell its units; see irbudget doctor -A")
		}
		budget := &budgets.Items[i]
		uncharged := slices.DeleteFunc(policy.BudgetUnits(budget), func(named policy.UnitField) bool { return charged.Has(named.Unit) })
		misspelled, _ := own.Check(uncharged) // the rest are unrelated to this class
		warnings = append(warnings, asWarnings("RiskBudget "+budget.Namespace+"/"+budget.Name, misspelled)...)
	}
	return warnings
}

func (v classValidator) ValidateUpdate(ctx context.Context, old, class *v1alpha1.EffectClass) (admission.Warnings, error) {
	// An object that got in unchecked must still be able to lose its finalizers.
	sameSignature := old.Annotations[v1alpha1.AnnotationSignature] == class.Annotations[v1alpha1.AnnotationSignature]
	if sameSignature && reflect.DeepEqual(old.Spec, class.Spec) {
		return nil, nil
	}
	return v.ValidateCreate(ctx, class)
}

func (classValidator) ValidateDelete(context.Context, *v1alpha1.EffectClass) (admission.Warnings, error) {
	return nil, nil
}

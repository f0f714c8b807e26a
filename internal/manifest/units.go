package manifest

import (
	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/internal/policy"
)

// checkUnits compares the units of the budgets and exceptions with those that the classes of all the files charge in.
func (l *loader) checkUnits(budgets []*policy.Budget) {
	charged := policy.UnitsOf(l.Classes)
	// A class that could not be read may charge in any unit, so warnings wait until the errors are fixed.
	allRead := len(l.Errors) == 0
	warn := func(o *object, warnings field.ErrorList) {
		if !allRead {
			return
		}
		for _, warning := range warnings {
			l.Warnings = append(l.Warnings, o.finding(warning.Field, warning.Detail))
		}
	}
	check := func(o *object, fields []policy.UnitField) {
		faults, warnings := charged.Check(fields)
		l.report(o, faults)
		warn(o, warnings)
	}

	for i, budget := range budgets {
		check(l.budgets[i], budget.Units)
	}
	for i, exception := range l.Exceptions {
		check(l.exceptions[i], policy.CompileException(exception.Namespace, &exception.Spec).Units)
	}
	for i, class := range l.Classes {
		warn(l.classes[i], charged.CheckClass(class))
	}
}

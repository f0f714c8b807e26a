package policy

import (
	"fmt"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/api/v1alpha1"
)

// UnitField is a field of a budget or an exception that names a unit.
type UnitField struct {
	Path *field.Path
	Unit string
}

// limitedUnit checks a unit that classes are expected to charge in, and notes where it is named.
func (c *compiler) limitedUnit(at *field.Path, unit string) string {
	if ValidUnit(unit) {
		c.units = append(c.units, UnitField{Path: at, Unit: unit})
	}
	return c.unit(at, unit)
}

// BudgetUnits lists the fields of a budget that name a unit.
func BudgetUnits(budget *v1alpha1.RiskBudget) []UnitField {
	return compileBudget(budget.Namespace, budget.Name, &budget.Spec).Units
}

// ChargedUnits is the set of units that classes charge in, in order and each once.
type ChargedUnits []string

// UnitsOf returns the units that the classes charge in.
func UnitsOf(classes []*v1alpha1.EffectClass) ChargedUnits {
	var units []string
	for _, class := range classes {
		for _, charge := range class.Spec.Charges {
			units = append(units, charge.Unit)
		}
	}
	slices.Sort(units)
	return slices.Compact(units)
}

// Has says whether a class charges in the unit, exactly as it is spelled.
func (c ChargedUnits) Has(unit string) bool {
	_, found := slices.BinarySearch(c, unit)
	return found
}

// OtherSpelling returns a charged unit that differs from this one only by case, or "".
func (c ChargedUnits) OtherSpelling(unit string) string {
	for _, charged := range c {
		if charged != unit && strings.EqualFold(charged, unit) {
			return charged
		}
	}
	return ""
}

// Uncharged returns the units of the fields that no class charges in, in order and each once.
func (c ChargedUnits) Uncharged(fields []UnitField) []string {
	var units []string
	for _, f := range fields {
		if !c.Has(f.Unit) {
			units = append(units, f.Unit)
		}
	}
	slices.Sort(units)
	return slices.Compact(units)
}

// Check finds the fields whose unit no class charges in. A unit that classes spell in another case is a fault. Any other is
// only a warning, because its class may come later.
func (c ChargedUnits) Check(fields []UnitField) (faults, warnings field.ErrorList) {
	for _, f := range fields {
		if c.Has(f.Unit) {
			continue
		}
		if spelling := c.OtherSpelling(f.Unit); spelling != "" {
			detail := fmt.Sprintf("classes charge in %s, and case matters; write %[1]s", spelling)
			faults = append(faults, field.Invalid(f.Path, f.Unit, detail))
			continue
		}
		detail := fmt.Sprintf("no EffectClass charges in %s, so this has no effect until one does", f.Unit)
		warnings = append(warnings, field.Invalid(f.Path, f.Unit, detail))
	}
	return faults, warnings
}

// CheckClass warns of each unit of a class that is also charged in another case. The two do not add up in any account.
func (c ChargedUnits) CheckClass(class *v1alpha1.EffectClass) (warnings field.ErrorList) {
	for i, charge := range class.Spec.Charges {
		if spelling := c.OtherSpelling(charge.Unit); spelling != "" {
			detail := fmt.Sprintf("classes charge in both %s and %s, which are counted apart; if they are one unit, spell it one way",
				charge.Unit, spelling)
			warnings = append(warnings, field.Invalid(specPath.Child("charges").Index(i).Child("unit"), charge.Unit, detail))
		}
	}
	return warnings
}

// Package policy validates and compiles RiskBudgets and EffectClasses. The
// webhook, ledgerd, the sidecar and the CLI all go through it, so they cannot
// disagree on what an object means.
package policy

import (
	"fmt"
	"regexp"
	"slices"

	"k8s.io/apimachinery/pkg/util/validation/field"
	kjson "sigs.k8s.io/json"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
)

// DefaultConfidence applies to a budget that sets none.
const DefaultConfidence = 0.95

var (
	specPath = field.NewPath("spec")
	unitName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.-]{0,62}$`)
)

// ValidUnit says whether s can name a unit.
func ValidUnit(s string) bool { return unitName.MatchString(s) }

// compiler gathers every fault of an object, so that one round of edits fixes them all.
type compiler struct {
	faults field.ErrorList
	units  []UnitField
}

func (c *compiler) add(fault *field.Error) { c.faults = append(c.faults, fault) }

func (c *compiler) unit(at *field.Path, unit string) string {
	if !ValidUnit(unit) {
		c.add(field.Invalid(at, unit,
			"must be a name of up to 63 letters, digits, '_', '.' or '-' that starts with a letter, such as USD or records"))
	}
	return unit
}

func (c *compiler) amount(at *field.Path, text v1alpha1.Amount) amount.Amount {
	a, err := amount.Parse(string(text))
	if err != nil {
		c.add(field.Invalid(at, string(text), err.Error()))
	}
	return a
}

// between reports a fault, which ends with the hint, unless v is in the range. It returns whether v is.
func (c *compiler) between(at *field.Path, v, lowest, highest float64, hint string) bool {
	ok := v >= lowest && v <= highest
	if !ok {
		c.add(field.Invalid(at, v, fmt.Sprintf("must be from %v to %v%s", lowest, highest, hint)))
	}
	return ok
}

// atMost reports a fault if a list of n items is too long. It returns whether the list is within the limit.
func (c *compiler) atMost(at *field.Path, n, limit int) bool {
	if n > limit {
		c.add(field.TooMany(at, n, limit))
	}
	return n <= limit
}

// exactlyOne checks that one of several alternatives is given.
func (c *compiler) exactlyOne(at *field.Path, choices string, given ...bool) bool {
	first := slices.Index(given, true)
	switch {
	case first < 0:
		c.add(field.Required(at, "give one of "+choices))
	case slices.Contains(given[first+1:], true):
		c.add(field.Forbidden(at, "give only one of "+choices))
	default:
		return true
	}
	return false
}

// oneOf reports a fault unless v is one of the allowed values.
func oneOf[T ~string](c *compiler, at *field.Path, v T, allowed ...T) {
	if !slices.Contains(allowed, v) {
		c.add(field.NotSupported(at, string(v), allowed))
	}
}

// decodeSpec reads a spec from JSON. An unknown field is a fault, because a field from a newer version could make the spec
// stricter than this version would read it.
func decodeSpec[Spec any](specJSON string) (spec Spec, faults field.ErrorList) {
	unknown, err := kjson.UnmarshalStrict([]byte(specJSON), &spec)
	if err == nil && len(unknown) > 0 {
		err = unknown[0]
	}
	if err != nil {
		faults = append(faults, field.Forbidden(specPath, "this version of irbudget cannot read it: "+err.Error()))
	}
	return spec, faults
}

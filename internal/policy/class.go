package policy

import (
	"cmp"
	"fmt"
	"slices"

	"k8s.io/apimachinery/pkg/util/validation/field"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/expr"
	"irbudget.dev/irbudget/ledgerd/pricing"
)

const (
	maxCharges  = 32
	maxSamples  = 4096
	maxStatuses = 64
)

var defaultNoEffectStatuses = []int32{400, 401, 402, 403, 404, 405, 422, 429}

// Class is a compiled EffectClass.
type Class struct {
	Name string
	// Faults, if there are any, deny every call to the class's hosts. Ignoring
	// the class instead could leave its calls to a free one.
	Faults         field.ErrorList
	Free, Fallback bool
	// NeedsException says that no budget may pay.
	NeedsException   bool
	Matches          []*Match
	Charges          []Charge
	NoEffectStatuses []int32
	// Correlations name the surge detectors that count its calls.
	Correlations []string

	// Any of these may be nil.
	Credential   *v1alpha1.Credential
	NoEffect     *expr.Expr
	Idempotency  *Idempotency
	Receipt      *Receipt
	Compensation *Compensation
}

// AllMatches includes those of the compensation.
func (class *Class) AllMatches() []*Match {
	if class.Compensation == nil {
		return class.Matches
	}
	return slices.Concat(class.Matches, class.Compensation.Matches)
}

// Charge is one compiled entry of a class's charges.
type Charge struct {
	Unit string
	// When may be nil, and Value is if the class is only a fallback.
	When, Value *expr.Expr
	MaxValue    amount.Amount
	// IfAbsent may be nil.
	IfAbsent *amount.Amount
	Recovery pricing.Recovery
	// Stress may be nil.
	Stress pricing.Recovery
	// Declared changes whenever the spec's recovery does.
	Declared string
}

func decodeClass(source *ledgerv1.Class) *Class {
	spec, faults := decodeSpec[v1alpha1.EffectClassSpec](source.SpecJson)
	if source.Refused != "" {
		faults = append(faults, field.Forbidden(SignaturePath, source.Refused))
	}
	class := CompileClass(source.Name, &spec)
	class.Faults = append(faults, class.Faults...)
	return class
}

// CheckClass is what the webhook asks of a class.
func CheckClass(class *v1alpha1.EffectClass, trusted Keys) field.ErrorList {
	faults := CompileClass(class.Name, &class.Spec).Faults
	if fault := trusted.Check(class); fault != nil {
		faults = append(faults, fault)
	}
	return faults
}

// CompileClass checks and compiles a class.
func CompileClass(name string, spec *v1alpha1.EffectClassSpec) *Class {
	var c compiler
	class := &Class{Name: name, Free: spec.Reversibility == v1alpha1.ReadOnly, Fallback: spec.Fallback}
	oneOf(&c, specPath.Child("reversibility"), spec.Reversibility, v1alpha1.ReadOnly, v1alpha1.Reversible, v1alpha1.Compensatable, v1alpha1.Irreversible)

	class.Matches = c.matches(specPath.Child("match"), spec.Match, class)

	at := specPath.Child("charges")
	switch {
	case class.Free && len(spec.Charges) > 0:
		c.add(field.Forbidden(at, "a ReadOnly class is free; remove the charges, or change reversibility"))
	case class.Free && class.Fallback:
		c.add(field.Forbidden(specPath.Child("fallback"), "a fallback class charges for what it takes; to make a host free, match it with no path"))
	case !class.Free && len(spec.Charges) == 0:
		c.add(field.Required(at, "give at least one charge, or set reversibility: ReadOnly to make the calls free"))
	}
	c.atMost(at, len(spec.Charges), maxCharges)
	for i, charge := range spec.Charges {
		class.Charges = append(class.Charges, c.charge(at.Index(i), charge, class))
	}

	class.NoEffectStatuses = c.statuses(specPath.Child("noEffectStatuses"), spec.NoEffectStatuses)
	oneOf(&c, specPath.Child("authority"), cmp.Or(spec.Authority, v1alpha1.AuthorityBudget), v1alpha1.AuthorityBudget, v1alpha1.AuthorityException)
	if class.NeedsException = spec.Authority == v1alpha1.AuthorityException; class.NeedsException && class.Free {
		c.add(field.Forbidden(specPath.Child("authority"), "a ReadOnly class is free, so nothing pays for it; give it a charge"))
	}
	c.outcomes(spec, class)
	c.correlations(spec, class)
	if spec.Credential != nil {
		class.Credential = c.credential(specPath.Child("credential"), *spec.Credential, class)
	}
	class.Faults = c.faults
	return class
}

// Charge returns the class's entry for unit, or nil.
func (class *Class) Charge(unit string) *Charge {
	for i := range class.Charges {
		if class.Charges[i].Unit == unit {
			return &class.Charges[i]
		}
	}
	return nil
}

func (c *compiler) charge(at *field.Path, spec v1alpha1.Charge, class *Class) Charge {
	charge := Charge{
		Unit:     c.unit(at.Child("unit"), spec.Unit),
		When:     c.expression(at.Child("when"), spec.When, expr.CompileCondition, class.Matches...),
		Value:    c.expression(at.Child("value"), string(spec.Value), expr.CompileNumber, class.Matches...),
		MaxValue: amount.Max,
		Recovery: c.recovery(at.Child("recovery"), spec.Recovery),
	}
	c.stress(at.Child("stressRecovery"), &spec, &charge)
	if class.Charge(spec.Unit) != nil {
		c.add(field.Invalid(at.Child("unit"), spec.Unit, "has an entry already; write one entry for each unit, and choose between values with ? :"))
	}
	if spec.Value == "" && slices.ContainsFunc(class.Matches, func(m *Match) bool { return !m.OnlyNamesHosts() }) {
		c.add(field.Required(at.Child("value"), "give a number or a CEL expression, such as args.amount"))
	}
	if spec.MaxValue != "" {
		charge.MaxValue = c.amount(at.Child("maxValue"), spec.MaxValue)
	} else if class.Fallback {
		c.add(field.Required(at.Child("maxValue"), "a fallback class charges its maxValue"))
	}
	if spec.IfAbsent != "" {
		charge.IfAbsent = new(c.amount(at.Child("ifAbsent"), spec.IfAbsent))
		if *charge.IfAbsent > charge.MaxValue {
			c.add(field.Invalid(at.Child("ifAbsent"), string(spec.IfAbsent), "is above maxValue; lower it, or remove it to deny such calls"))
		}
	}
	return charge
}

// expression returns nil for empty source. It may read the parameters of any of the matches.
func (c *compiler) expression(at *field.Path, source string, compile func(string) (*expr.Expr, error), matches ...*Match) *expr.Expr {
	e := c.afterwards(at, source, compile, matches)
	if e != nil && e.ReadsResponse {
		c.add(field.Invalid(at, source, "reads response, but is evaluated before the call is sent"))
	}
	return e
}

// afterwards is expression for one that may also read the response.
func (c *compiler) afterwards(at *field.Path, source string, compile func(string) (*expr.Expr, error), matches []*Match) *expr.Expr {
	if source == "" {
		return nil
	}
	if len(source) > expr.MaxSourceBytes {
		c.add(field.TooLong(at, "", expr.MaxSourceBytes))
		return nil
	}
	e, err := compile(source)
	if err != nil {
		c.add(field.Invalid(at, source, err.Error()))
		return nil
	}
	if e.ReadsRequest && slices.ContainsFunc(matches, func(m *Match) bool { return m.Protocol.Unopened() }) {
		c.add(field.Invalid(at, source, "reads the request, but a tls or tcp match never opens one; give a fixed value for each connection"))
	}
	for _, param := range e.Params {
		if !slices.ContainsFunc(matches, func(m *Match) bool { return m.Protocol == HTTP && m.Paths[0].hasParam(param) }) {
			c.add(field.Invalid(at, source, fmt.Sprintf("reads params.%s, but no HTTP path has {%s}", param, param)))
		}
	}
	return e
}

func (c *compiler) recovery(at *field.Path, spec *v1alpha1.Recovery) pricing.Recovery {
	const hint = "; write 90% as 0.9"
	before := len(c.faults)
	switch {
	case spec == nil, !c.exactlyOne(at, "beta, fixed and samples", spec.Beta != nil, spec.Fixed != nil, len(spec.Samples) > 0):
	case spec.Beta != nil:
		c.between(at.Child("beta", "alpha"), spec.Beta.Alpha, 0.01, 100000, "")
		c.between(at.Child("beta", "beta"), spec.Beta.Beta, 0.01, 100000, "")
		if len(c.faults) == before {
			return pricing.Beta(spec.Beta.Alpha, spec.Beta.Beta)
		}
	case spec.Fixed != nil:
		if c.between(at.Child("fixed"), *spec.Fixed, 0, 1, hint) {
			return pricing.Fixed(*spec.Fixed)
		}
	case c.atMost(at.Child("samples"), len(spec.Samples), maxSamples):
		for i := 0; i < len(spec.Samples) && len(c.faults) == before; i++ {
			c.between(at.Child("samples").Index(i), spec.Samples[i], 0, 1, hint)
		}
		if len(c.faults) == before {
			return pricing.Samples(spec.Samples)
		}
	}
	return pricing.Fixed(0)
}

func (c *compiler) statuses(at *field.Path, statuses []int32) []int32 {
	if statuses == nil {
		return defaultNoEffectStatuses
	}
	c.atMost(at, len(statuses), maxStatuses)
	for i, status := range statuses {
		c.between(at.Index(i), float64(status), 300, 599, ", because a 2xx reply is a success")
	}
	return statuses
}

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
	// NeedsException says that only an exception may pay for the calls, and no budget.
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

// AllMatches returns the class's own matches, followed by those of its compensation.
func (class *Class) AllMatches() []*Match {
	if class.Compensation == nil {
		return class.Matches
	}
	return slices.Concat(class.Matches, class.Compensation.Matches)
}

// Charge is one compiled entry of a class's charges.
type Charge struct {
	Unit string
	// When is nil if the entry always applies. Value may be nil if the class is only a fallback.
	When, Value *expr.Expr
	MaxValue    amount.Amount
	// IfAbsent is the value of a call that lacks a field which Value reads. If it is nil, such a call is denied.
	IfAbsent *amount.Amount
	Recovery pricing.Recovery
	// Stress is the recovery during a surge, or nil.
	Stress pricing.Recovery
	// Declared is a digest of the recovery in the spec, so it changes whenever that does.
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

// CheckClass returns the faults of a class and of its signature.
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
	oneOf(&c, specPath.Child("reversibility"), spec.Reversibility,
		v1alpha1.ReadOnly, v1alpha1.Reversible, v1alpha1.Compensatable, v1alpha1.Irreversible)

	class.Matches = c.matches(specPath.Child("match"), spec.Match, class)

	at := specPath.Child("charges")
	switch {
	case class.Free && len(spec.Charges) > 0:
		c.add(field.Forbidden(at, "a ReadOnly class is free; remove the charges, or change reversibility"))
	case class.Free && class.Fallback:
		c.add(field.Forbidden(specPath.Child("fallback"),
			"a fallback class charges for what it takes; to make a host free, match it with no path"))
	case !class.Free && len(spec.Charges) == 0:
		c.add(field.Required(at, "give at least one charge, or set reversibility: ReadOnly to make the calls free"))
	}
	c.atMost(at, len(spec.Charges), maxCharges)
	for i, charge := range spec.Charges {
		class.Charges = append(class.Charges, c.charge(at.Index(i), charge, class))
	}

	class.NoEffectStatuses = c.statuses(specPath.Child("noEffectStatuses"), spec.NoEffectStatuses)
	authority := cmp.Or(spec.Authority, v1alpha1.AuthorityBudget)
	oneOf(&c, specPath.Child("authority"), authority, v1alpha1.AuthorityBudget, v1alpha1.AuthorityException)
	class.NeedsException = authority == v1alpha1.AuthorityException
	if class.NeedsException && class.Free {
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
		c.add(field.Invalid(at.Child("unit"), spec.Unit,
			"has an entry already; write one entry for each unit, and choose between values with ? :"))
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

// compileFunc is the function of package expr that compiles one type of expression.
type compileFunc func(source string) (*expr.Expr, error)

// expression compiles CEL that runs before the call is sent. The CEL may read the path parameters of any of the matches.
// The result is nil if the source is empty.
func (c *compiler) expression(at *field.Path, source string, compile compileFunc, matches ...*Match) *expr.Expr {
	e := c.replyExpression(at, source, compile, matches)
	if e != nil && e.ReadsResponse {
		c.add(field.Invalid(at, source, "reads response, but is evaluated before the call is sent"))
	}
	return e
}

// replyExpression compiles CEL that may read the response as well as the request. The result is nil if the source is empty.
func (c *compiler) replyExpression(at *field.Path, source string, compile compileFunc, matches []*Match) *expr.Expr {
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

// recovery compiles a distribution. One that is absent or faulty recovers nothing.
func (c *compiler) recovery(at *field.Path, spec *v1alpha1.Recovery) pricing.Recovery {
	const hint = "; write 90% as 0.9"
	nothing := pricing.Fixed(0)
	if spec == nil {
		return nothing
	}
	if !c.exactlyOne(at, "beta, fixed and samples", spec.Beta != nil, spec.Fixed != nil, len(spec.Samples) > 0) {
		return nothing
	}
	switch {
	case spec.Beta != nil:
		alphaOK := c.between(at.Child("beta", "alpha"), spec.Beta.Alpha, 0.01, 100000, "")
		betaOK := c.between(at.Child("beta", "beta"), spec.Beta.Beta, 0.01, 100000, "")
		if !alphaOK || !betaOK {
			return nothing
		}
		return pricing.Beta(spec.Beta.Alpha, spec.Beta.Beta)
	case spec.Fixed != nil:
		if !c.between(at.Child("fixed"), *spec.Fixed, 0, 1, hint) {
			return nothing
		}
		return pricing.Fixed(*spec.Fixed)
	}
	if !c.atMost(at.Child("samples"), len(spec.Samples), maxSamples) {
		return nothing
	}
	// Only the first bad sample is reported, because there may be thousands.
	for i, sample := range spec.Samples {
		if !c.between(at.Child("samples").Index(i), sample, 0, 1, hint) {
			return nothing
		}
	}
	return pricing.Samples(spec.Samples)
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

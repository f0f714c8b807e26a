package classify

import (
	"cmp"
	"errors"
	"slices"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/expr"
	"irbudget.dev/irbudget/internal/policy"
)

// input returns the variables that the expressions see under m. It parses the query and the body only if they could be read.
// For an HTTP match, args is the body.
func (c *call) input(m *policy.Match, arguments expr.Value, expressions ...*expr.Expr) (*expr.Input, *Refusal) {
	readsArgs, readsQuery := m.Schema != nil, false
	for _, e := range expressions {
		readsArgs = readsArgs || e.ReadsArgs
		readsQuery = readsQuery || e.ReadsQuery
	}
	if c.headers == nil {
		c.headers = c.reader.Headers(c.req.Header)
	}
	if c.query == nil && (readsArgs || readsQuery) {
		var err error
		c.query, err = c.reader.Query(c.req.Query)
		if err != nil {
			return nil, documentRefusal("query", err)
		}
	}
	in := &expr.Input{Args: arguments, Params: c.reader.NewObject(), Query: c.query, Headers: c.headers}
	if m.Protocol != policy.HTTP {
		return in, nil
	}
	m.Paths[0].Params(c.req.Path.segments, in.Params.SetText)
	if readsArgs || readsQuery && c.req.mayHaveFields() {
		var refusal *Refusal
		in.Args, refusal = c.body()
		if refusal != nil {
			return nil, refusal
		}
		if body, ok := in.Args.(*expr.Object); ok {
			expr.Rival(body, c.query)
		}
	}
	return in, nil
}

// holds evaluates a condition, which may be nil. One that fails to evaluate gets the answer that charges more.
func (c *call) holds(when *expr.Expr, m *policy.Match, arguments expr.Value) (bool, *Refusal) {
	if when == nil {
		return true, nil
	}
	in, refusal := c.input(m, arguments, when)
	if refusal != nil {
		return false, refusal
	}
	holds, err := when.Holds(in)
	if err != nil {
		return costs(m), nil //nolint:nilerr // a condition in doubt holds only if the class costs
	}
	return holds, nil
}

// apply adds m to found if its condition holds.
func (c *call) apply(m *policy.Match, arguments expr.Value, found *finding) *Refusal {
	holds, refusal := c.holds(m.When, m, arguments)
	if !holds {
		return refusal
	}
	if refusal := c.checkSchema(m, arguments); refusal != nil {
		return refusal
	}
	c.verdict.Matches = append(c.verdict.Matches, m)
	if m.Undoes {
		return c.addReplyCheck(m, arguments, nil)
	}
	found.matched = true
	class := m.Class
	c.useCredential(class)
	if class.Free {
		return nil
	}
	v := &ledgerv1.Valuation{Class: class.Name}
	for i := range class.Charges {
		charge := &class.Charges[i]
		applies, refusal := c.holds(charge.When, m, arguments)
		if applies {
			var value amount.Amount
			value, refusal = c.value(charge, m, arguments)
			v.Values = append(v.Values, &ledgerv1.Quantity{Unit: charge.Unit, Amount: value.String()})
		}
		if refusal != nil {
			refusal.Class, refusal.Unit = class.Name, charge.Unit
			return refusal
		}
	}
	if len(v.Values) == 0 {
		return &Refusal{
			Code:    denial.NoChargeApplies,
			Class:   class.Name,
			Message: "the call is of the EffectClass " + class.Name + ", but the condition of none of its charges holds",
		}
	}
	found.valuations = append(found.valuations, v)
	c.addChargedClass(class)
	return c.addReplyCheck(m, arguments, v.Values)
}

func (c *call) checkSchema(m *policy.Match, arguments expr.Value) *Refusal {
	if m.Schema == nil {
		return nil
	}
	in, refusal := c.input(m, arguments)
	if refusal != nil {
		return refusal
	}
	args, err := expr.Native(in.Args)
	if err == nil {
		err = m.Schema.Validate(args)
	}
	if err != nil {
		refusal = refuse(denial.SchemaMismatch, "the call fails the schema of the EffectClass %s: %.300s", m.Class.Name, policy.SchemaFault(err))
		refusal.Class = m.Class.Name
	}
	return refusal
}

func (c *call) useCredential(class *policy.Class) {
	c.verdict.Credential = cmp.Or(c.verdict.Credential, class.Credential)
}

func (c *call) addChargedClass(class *policy.Class) {
	if !slices.Contains(c.verdict.Classes, class) {
		c.verdict.Classes = append(c.verdict.Classes, class)
	}
}

// value evaluates one charge, rounds it up, and checks it against the charge's maxValue.
func (c *call) value(charge *policy.Charge, m *policy.Match, arguments expr.Value) (amount.Amount, *Refusal) {
	in, refusal := c.input(m, arguments, charge.Value)
	if refusal != nil {
		return 0, refusal
	}
	const subject = "the EffectClass %s values this call at %s"
	exact, err := charge.Value.Number(in)
	absent := errors.Is(err, expr.ErrAbsent)
	switch {
	case absent && charge.IfAbsent != nil:
		return *charge.IfAbsent, nil
	case absent:
		return 0, refuse(denial.ValueAbsent, subject+", but %v", m.Class.Name, charge.Value.Source, err)
	case err != nil:
		return 0, refuse(denial.ValueInvalid, subject+", but %v", m.Class.Name, charge.Value.Source, err)
	}
	value, err := amount.Ceil(exact)
	switch {
	case errors.Is(err, amount.ErrNegative):
		return 0, refuse(denial.ValueInvalid, subject+", which %v", m.Class.Name, charge.Value.Source, err)
	case err != nil || value > charge.MaxValue:
		return 0, refuse(denial.ValueTooLarge, subject+", which is above the most it allows for one call, %s %s",
			m.Class.Name, charge.Value.Source, charge.MaxValue, charge.Unit)
	}
	return value, nil
}

package policy

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/expr"
)

// Idempotency is a compiled spec.idempotency. It has either a Header or an Argument.
type Idempotency struct {
	Header, Argument string
	Retention        time.Duration
}

// Receipt is a compiled spec.receipt.
type Receipt struct {
	ID        *expr.Expr
	Retention time.Duration
}

// Compensation is a compiled spec.compensation. ID and Succeeded may be nil.
type Compensation struct {
	Matches                []*Match
	Receipt, ID, Succeeded *expr.Expr
	Recovered              []Recovered
}

// Recovered is what a compensation brings back in one unit.
type Recovered struct {
	Unit  string
	Value *expr.Expr
}

// outcomes compiles the fields about what happens after a call is sent.
func (c *compiler) outcomes(spec *v1alpha1.EffectClassSpec, class *Class) {
	if class.Free {
		c.forbidOutcomes(spec)
		return
	}
	class.NoEffect = c.replyExpression(specPath.Child("noEffect"), spec.NoEffect, expr.CompileCondition, class.Matches)
	if spec.Idempotency != nil {
		class.Idempotency = c.idempotency(specPath.Child("idempotency"), spec.Idempotency)
	}
	if spec.Receipt != nil {
		class.Receipt = c.receipt(specPath.Child("receipt"), spec.Receipt, class)
	}
	if spec.Compensation != nil {
		class.Compensation = c.compensation(specPath.Child("compensation"), spec.Compensation, class)
	}
}

// forbidOutcomes reports the fields of a free class that could only change a charge.
func (c *compiler) forbidOutcomes(spec *v1alpha1.EffectClassSpec) {
	forbid := func(name string, given bool) {
		if given {
			c.add(field.Forbidden(specPath.Child(name), "a ReadOnly class has no charge for this to change; remove it"))
		}
	}
	forbid("noEffect", spec.NoEffect != "")
	forbid("idempotency", spec.Idempotency != nil)
	forbid("receipt", spec.Receipt != nil)
	forbid("compensation", spec.Compensation != nil)
}

func (c *compiler) idempotency(at *field.Path, spec *v1alpha1.Idempotency) *Idempotency {
	retention := c.window(at.Child("retention"), cmp.Or(spec.Retention, "24h"))
	hasOne := c.exactlyOne(at, "header and argument", spec.Header != "", spec.Argument != "")
	if hasOne && spec.Header != "" && !httpguts.ValidHeaderFieldName(spec.Header) {
		c.add(field.Invalid(at.Child("header"), spec.Header, "must be a header's name, such as Idempotency-Key"))
	}
	return &Idempotency{Header: http.CanonicalHeaderKey(spec.Header), Argument: spec.Argument, Retention: retention}
}

func (c *compiler) receipt(at *field.Path, spec *v1alpha1.Receipt, class *Class) *Receipt {
	c.required(at.Child("id"), spec.ID, "response.body.id")
	return &Receipt{
		ID:        c.replyExpression(at.Child("id"), spec.ID, expr.CompileText, class.Matches),
		Retention: c.window(at.Child("retention"), cmp.Or(spec.Retention, "90d")),
	}
}

func (c *compiler) required(at *field.Path, source, example string) {
	if source == "" {
		c.add(field.Required(at, "give a CEL expression, such as "+example))
	}
}

func (c *compiler) compensation(at *field.Path, spec *v1alpha1.Compensation, class *Class) *Compensation {
	if class.Receipt == nil {
		c.add(field.Required(specPath.Child("receipt"), "a compensation finds its effect by receipt; add receipt: {id: response.body.id}"))
	}
	undo := &Compensation{Matches: c.matches(at.Child("match"), spec.Match, class)}
	for i, m := range undo.Matches {
		m.Undoes = true
		if m.Protocol.Unopened() {
			c.add(field.Forbidden(at.Child("match").Index(i), "a compensation must be read, so it needs http or mcp"))
		}
	}
	c.required(at.Child("receipt"), spec.Receipt, "params.order")
	undo.Receipt = c.expression(at.Child("receipt"), spec.Receipt, expr.CompileText, undo.Matches...)
	undo.ID = c.replyExpression(at.Child("id"), spec.ID, expr.CompileText, undo.Matches)
	undo.Succeeded = c.replyExpression(at.Child("succeeded"), spec.Succeeded, expr.CompileCondition, undo.Matches)
	c.atMost(at.Child("recovered"), len(spec.Recovered), maxCharges)
	for i, r := range spec.Recovered {
		at := at.Child("recovered").Index(i)
		isRepeated := slices.ContainsFunc(undo.Recovered, func(other Recovered) bool { return other.Unit == r.Unit })
		if isRepeated || class.Charge(r.Unit) == nil {
			detail := "must be the unit of one of the class's charges, given once"
			for _, charge := range class.Charges {
				if charge.Unit != r.Unit && strings.EqualFold(charge.Unit, r.Unit) {
					detail += "; case matters, so write " + charge.Unit
				}
			}
			c.add(field.Invalid(at.Child("unit"), r.Unit, detail))
		}
		c.required(at.Child("value"), string(r.Value), "response.body.refunded")
		value := c.replyExpression(at.Child("value"), string(r.Value), expr.CompileNumber, undo.Matches)
		undo.Recovered = append(undo.Recovered, Recovered{Unit: r.Unit, Value: value})
	}
	return undo
}

// Afterwards lists the expressions that are evaluated on the reply to a call of m. Some are nil.
func (m *Match) Afterwards() []*expr.Expr {
	if m.Undoes {
		undo := m.Class.Compensation
		all := []*expr.Expr{undo.ID, undo.Succeeded}
		for _, r := range undo.Recovered {
			all = append(all, r.Value)
		}
		return all
	}
	if m.Class.Receipt != nil {
		return []*expr.Expr{m.Class.NoEffect, m.Class.Receipt.ID}
	}
	return []*expr.Expr{m.Class.NoEffect}
}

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

// Idempotency has a Header or an Argument.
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
		for name, given := range map[string]bool{"noEffect": spec.NoEffect != "", "idempotency": spec.Idempotency != nil, "receipt": spec.Receipt != nil, "compensation": spec.Compensation != nil} {
			if given {
				c.add(field.Forbidden(specPath.Child(name), "a ReadOnly class has no charge for this to change; remove it"))
			}
		}
		return
	}
	class.NoEffect = c.afterwards(specPath.Child("noEffect"), spec.NoEffect, expr.CompileCondition, class.Matches)
	if i, at := spec.Idempotency, specPath.Child("idempotency"); i != nil {
		class.Idempotency = &Idempotency{http.CanonicalHeaderKey(i.Header), i.Argument, c.window(at.Child("retention"), cmp.Or(i.Retention, "24h"))}
		if c.exactlyOne(at, "header and argument", i.Header != "", i.Argument != "") && i.Header != "" && !httpguts.ValidHeaderFieldName(i.Header) {
			c.add(field.Invalid(at.Child("header"), i.Header, "must be a header's name, such as Idempotency-Key"))
		}
	}
	if r, at := spec.Receipt, specPath.Child("receipt"); r != nil {
		c.required(at.Child("id"), r.ID, "response.body.id")
		class.Receipt = &Receipt{c.afterwards(at.Child("id"), r.ID, expr.CompileText, class.Matches), c.window(at.Child("retention"), cmp.Or(r.Retention, "90d"))}
	}
	if spec.Compensation != nil {
		class.Compensation = c.compensation(specPath.Child("compensation"), spec.Compensation, class)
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
		if m.Undoes = true; m.Protocol.Unopened() {
			c.add(field.Forbidden(at.Child("match").Index(i), "a compensation must be read, so it needs http or mcp"))
		}
	}
	c.required(at.Child("receipt"), spec.Receipt, "params.order")
	undo.Receipt = c.expression(at.Child("receipt"), spec.Receipt, expr.CompileText, undo.Matches...)
	undo.ID = c.afterwards(at.Child("id"), spec.ID, expr.CompileText, undo.Matches)
	undo.Succeeded = c.afterwards(at.Child("succeeded"), spec.Succeeded, expr.CompileCondition, undo.Matches)
	c.atMost(at.Child("recovered"), len(spec.Recovered), maxCharges)
	for i, r := range spec.Recovered {
		at := at.Child("recovered").Index(i)
		if class.Charge(r.Unit) == nil || slices.ContainsFunc(undo.Recovered, func(other Recovered) bool { return other.Unit == r.Unit }) {
			detail := "must be the unit of one of the class's charges, given once"
			for _, charge := range class.Charges {
				if charge.Unit != r.Unit && strings.EqualFold(charge.Unit, r.Unit) {
					detail += "; case matters, so write " + charge.Unit
				}
			}
			c.add(field.Invalid(at.Child("unit"), r.Unit, detail))
		}
		c.required(at.Child("value"), string(r.Value), "response.body.refunded")
		undo.Recovered = append(undo.Recovered, Recovered{r.Unit, c.afterwards(at.Child("value"), string(r.Value), expr.CompileNumber, undo.Matches)})
	}
	return undo
}

// Afterwards lists the expressions that are evaluated on the reply to a call of m. Some are nil.
func (m *Match) Afterwards() []*expr.Expr {
	if undo := m.Class.Compensation; m.Undoes {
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

package classify

import (
	"math/big"
	"net/http"
	"slices"

	"google.golang.org/protobuf/types/known/durationpb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/expr"
	"irbudget.dev/irbudget/internal/policy"
)

// sequel is what a match needs of its request in order to judge the reply.
type sequel struct {
	match  *policy.Match
	input  expr.Input
	values []*ledgerv1.Quantity
	// receipt lacks its Id, unless the match undoes.
	receipt *ledgerv1.ReceiptName
}

// remember notes a match whose class has something to ask of the reply.
func (c *call) remember(m *policy.Match, arguments expr.Value, values []*ledgerv1.Quantity) *Refusal {
	expressions := slices.DeleteFunc(m.Afterwards(), func(e *expr.Expr) bool { return e == nil })
	if m.Undoes {
		expressions = append(expressions, m.Class.Compensation.Receipt)
	}
	if len(expressions) == 0 || c.verdict.RPC != nil && c.verdict.RPC.Batch && !m.Undoes {
		return nil
	}
	in, refusal := c.input(m, arguments, expressions...)
	if refusal != nil {
		return refusal
	}
	s := sequel{m, *in, values, &ledgerv1.ReceiptName{Class: m.Class.Name, Scope: c.scope(m.Class)}}
	if m.Undoes {
		var err error
		if s.receipt.Id, err = m.Class.Compensation.Receipt.Text(in); err != nil {
			return nil //nolint:nilerr // without a receipt, the call is no compensation
		}
	}
	c.verdict.sequels = append(c.verdict.sequels, s)
	return nil
}

// undoesKnownEffect frees a call that no other class takes.
func (c *call) undoesKnownEffect() (bool, *Refusal) {
	if c.verdict.RPC != nil && c.verdict.RPC.Batch {
		return false, nil
	}
	for _, s := range c.verdict.sequels {
		if !s.match.Undoes {
			continue
		}
		if known, err := c.knowledge.HasReceipt(s.receipt); err != nil {
			return false, refuse(denial.LedgerUnavailable, "the call was not forwarded, because its receipt could not be looked up: %v", err)
		} else if known {
			c.useCredential(s.match.Class)
			return true, nil
		}
	}
	return false, nil
}

// Result is what became of a call.
type Result int

// Only NoEffect releases a charge.
const (
	Unknown Result = iota
	Succeeded
	NoEffect
)

// Outcome is a Result, with what the ledger should hear beside it.
type Outcome struct {
	Result  Result
	Receipt *ledgerv1.Receipt
	// Refunds lack their Agent.
	Refunds []*ledgerv1.RefundRequest
}

// Reply is a tool's answer.
type Reply struct {
	Status int
	Header http.Header
	// Body is decompressed JSON, or nil.
	Body []byte
	// Failed says that a 2xx reply reports an error all the same.
	Failed bool
	// RPCCode is the JSON-RPC error's, or zero.
	RPCCode int
}

const methodNotFound = -32601

// ReadsReply says whether Judge needs the reply's body.
func (v *Verdict) ReadsReply() bool { return len(v.sequels) > 0 }

// Judge decides what became of the call. An expression that fails keeps the charge.
func (v *Verdict) Judge(reply Reply) (o Outcome) {
	var reader expr.Reader
	var response *expr.Object
	if v.ReadsReply() {
		response = reply.object(&reader)
	}
	switch {
	case v.RPC != nil && v.RPC.Batch: // part of it may have run
	case len(v.Classes) > 0 && (reply.RPCCode == methodNotFound || !slices.ContainsFunc(v.Classes, func(c *policy.Class) bool { return !v.promisesNoEffect(c, reply.Status, response) })):
		o.Result = NoEffect
	case reply.Status == http.StatusSwitchingProtocols, reply.Status/100 == 2 && !reply.Failed:
		o.Result = Succeeded
		for _, s := range v.sequels {
			s.input.Response = response
			if s.match.Undoes {
				o.Refunds = append(o.Refunds, s.refund()...)
			} else if len(v.Effects[0].Valuations) == 1 { // a refund must not lower another class's charge
				o.Receipt = s.issue()
			}
		}
	}
	if reader.Doubt != nil {
		return Outcome{}
	}
	return o
}

func (r Reply) object(reader *expr.Reader) *expr.Object {
	o := reader.NewObject()
	o.Set("status", expr.Int(r.Status))
	o.Set("headers", reader.Headers(r.Header))
	o.Set("isError", expr.Bool(r.Failed))
	if body, err := reader.JSON(r.Body); err == nil {
		o.Set("body", body)
	}
	return o
}

func (v *Verdict) promisesNoEffect(class *policy.Class, status int, response *expr.Object) bool {
	return slices.Contains(class.NoEffectStatuses, int32(status)) || class.NoEffect != nil && slices.ContainsFunc(v.sequels, func(s sequel) bool {
		if s.input.Response = response; s.match.Class != class || s.match.Undoes {
			return false
		}
		holds, _ := class.NoEffect.Holds(&s.input)
		return holds
	})
}

func (s *sequel) issue() *ledgerv1.Receipt {
	spec := s.match.Class.Receipt
	if spec == nil {
		return nil
	}
	id, err := spec.ID.Text(&s.input)
	if err != nil {
		return nil
	}
	return &ledgerv1.Receipt{Name: &ledgerv1.ReceiptName{Class: s.receipt.Class, Id: id, Scope: s.receipt.Scope}, Values: s.values, Retention: durationpb.New(spec.Retention)}
}

// refund returns one refund, or none.
func (s *sequel) refund() []*ledgerv1.RefundRequest {
	undo, refund := s.match.Class.Compensation, &ledgerv1.RefundRequest{Name: s.receipt}
	if undo.Succeeded != nil {
		if holds, _ := undo.Succeeded.Holds(&s.input); !holds {
			return nil
		}
	}
	if undo.ID != nil {
		if refund.Id, _ = undo.ID.Text(&s.input); refund.Id == "" {
			return nil
		}
	}
	for _, r := range undo.Recovered {
		if exact, err := r.Value.Number(&s.input); err == nil && exact.Sign() >= 0 {
			refund.Recovered = append(refund.Recovered, &ledgerv1.Quantity{Unit: r.Unit, Amount: roundDown(exact).String()})
		}
	}
	if len(undo.Recovered) > 0 && len(refund.Recovered) == 0 {
		return nil
	}
	return []*ledgerv1.RefundRequest{refund}
}

func roundDown(r *big.Rat) amount.Amount {
	a, err := amount.Ceil(r)
	if err != nil {
		return amount.Max
	}
	if big.NewRat(int64(a), int64(amount.One)).Cmp(r) > 0 {
		a--
	}
	return a
}

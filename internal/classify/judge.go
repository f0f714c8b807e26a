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

// replyCheck keeps what a match needs of its request in order to judge the reply.
type replyCheck struct {
	match  *policy.Match
	input  expr.Input
	values []*ledgerv1.Quantity
	// receipt has an Id only if the match is a compensation's. Otherwise the reply gives the id.
	receipt *ledgerv1.ReceiptName
}

// addReplyCheck keeps the request's input for a match whose class has expressions to evaluate on the reply.
func (c *call) addReplyCheck(m *policy.Match, arguments expr.Value, values []*ledgerv1.Quantity) *Refusal {
	expressions := slices.DeleteFunc(m.Afterwards(), func(e *expr.Expr) bool { return e == nil })
	if m.Undoes {
		expressions = append(expressions, m.Class.Compensation.Receipt)
	}
	if len(expressions) == 0 || (c.verdict.isBatch() && !m.Undoes) {
		return nil
	}
	in, refusal := c.input(m, arguments, expressions...)
	if refusal != nil {
		return refusal
	}
	receipt := &ledgerv1.ReceiptName{Class: m.Class.Name, Scope: c.scope(m.Class)}
	if m.Undoes {
		id, err := m.Class.Compensation.Receipt.Text(in)
		if err != nil {
			return nil //nolint:nilerr // A call that names no receipt is not a compensation.
		}
		receipt.Id = id
	}
	c.verdict.replyChecks = append(c.verdict.replyChecks, replyCheck{match: m, input: *in, values: values, receipt: receipt})
	return nil
}

func (v *Verdict) isBatch() bool { return v.RPC != nil && v.RPC.Batch }

// undoesKnownEffect says whether the call is a compensation for a receipt that the ledger knows. Such a call is free,
// even if no other class takes it.
func (c *call) undoesKnownEffect() (bool, *Refusal) {
	if c.verdict.isBatch() {
		return false, nil
	}
	for _, check := range c.verdict.replyChecks {
		if !check.match.Undoes {
			continue
		}
		known, err := c.lookup.HasReceipt(check.receipt)
		if err != nil {
			return false, refuse(denial.LedgerUnavailable, "the call was not forwarded, because its receipt could not be looked up: %v", err)
		}
		if known {
			c.useCredential(check.match.Class)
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
	// Refunds have no Agent, which the caller must fill in.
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
func (v *Verdict) ReadsReply() bool { return len(v.replyChecks) > 0 }

// Judge decides what became of the call. An expression that fails keeps the charge.
func (v *Verdict) Judge(reply Reply) (o Outcome) {
	var reader expr.Reader
	var response *expr.Object
	if v.ReadsReply() {
		response = reply.object(&reader)
	}
	switch {
	case v.isBatch():
		// Part of a batch may have run, so its result stays unknown.
	case v.hadNoEffect(reply, response):
		o.Result = NoEffect
	case reply.Status == http.StatusSwitchingProtocols, reply.Status/100 == 2 && !reply.Failed:
		o.Result = Succeeded
		for _, check := range v.replyChecks {
			check.input.Response = response
			if check.match.Undoes {
				if refund := check.refund(); refund != nil {
					o.Refunds = append(o.Refunds, refund)
				}
			} else if len(v.Effects[0].Valuations) == 1 {
				// A call of several classes gets no receipt, because a refund must not lower another class's charge.
				o.Receipt = check.issue()
			}
		}
	}
	if reader.Doubt != nil {
		return Outcome{}
	}
	return o
}

// object returns the reply as expressions see it, in the variable response.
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

// hadNoEffect says whether the call was charged, and every one of its classes takes the reply to mean that nothing happened.
func (v *Verdict) hadNoEffect(reply Reply, response *expr.Object) bool {
	if len(v.Classes) == 0 {
		return false
	}
	if reply.RPCCode == methodNotFound {
		return true
	}
	for _, class := range v.Classes {
		if !v.promisesNoEffect(class, reply.Status, response) {
			return false
		}
	}
	return true
}

// promisesNoEffect says whether the reply meets a class's noEffectStatuses or its noEffect condition.
func (v *Verdict) promisesNoEffect(class *policy.Class, status int, response *expr.Object) bool {
	if slices.Contains(class.NoEffectStatuses, int32(status)) {
		return true
	}
	if class.NoEffect == nil {
		return false
	}
	for _, check := range v.replyChecks {
		if check.match.Class != class || check.match.Undoes {
			continue
		}
		input := check.input
		input.Response = response
		if holds, _ := class.NoEffect.Holds(&input); holds {
			return true
		}
	}
	return false
}

// issue returns the receipt for a call that succeeded. That is nil if the class has none, or the reply gives no id.
func (check *replyCheck) issue() *ledgerv1.Receipt {
	spec := check.match.Class.Receipt
	if spec == nil {
		return nil
	}
	id, err := spec.ID.Text(&check.input)
	if err != nil {
		return nil
	}
	return &ledgerv1.Receipt{
		Name:      &ledgerv1.ReceiptName{Class: check.receipt.Class, Id: id, Scope: check.receipt.Scope},
		Values:    check.values,
		Retention: durationpb.New(spec.Retention),
	}
}

// refund returns the refund that a compensation has earned. That is nil if it failed, or its reply cannot be read.
func (check *replyCheck) refund() *ledgerv1.RefundRequest {
	undo := check.match.Class.Compensation
	refund := &ledgerv1.RefundRequest{Name: check.receipt}
	if undo.Succeeded != nil {
		if holds, _ := undo.Succeeded.Holds(&check.input); !holds {
			return nil
		}
	}
	if undo.ID != nil {
		refund.Id, _ = undo.ID.Text(&check.input)
		if refund.Id == "" {
			return nil
		}
	}
	for _, r := range undo.Recovered {
		exact, err := r.Value.Number(&check.input)
		if err == nil && exact.Sign() >= 0 {
			refund.Recovered = append(refund.Recovered, &ledgerv1.Quantity{Unit: r.Unit, Amount: roundDown(exact).String()})
		}
	}
	if len(undo.Recovered) > 0 && len(refund.Recovered) == 0 {
		return nil
	}
	return refund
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

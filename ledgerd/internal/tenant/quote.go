package tenant

import (
	"cmp"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/policy"
)

// Quote says what Reserve would answer, and changes nothing. Without a call, it gives only the caller's limits.
func (t *Turn) Quote(c *Caller, call *Call) *ledgerv1.QuoteResponse {
	r := t.route(c)
	resp := &ledgerv1.QuoteResponse{Confidence: t.gate(r, c).confidence, Priority: r.Priority}
	if call != nil {
		d := t.decide(call, false)
		resp.Decision = d.response(c)
		// An agent without budgets has no confidence, but its call can still be priced.
		resp.Pricings = t.pricer(cmp.Or(resp.Confidence, policy.DefaultConfidence), r.Shortfall).Breakdown(call.Proposal)
	}
	for _, b := range r.Budgets {
		resp.Pressure = max(resp.Pressure, t.pressure(b))
	}
	for _, step := range r.Path.Steps {
		for _, limit := range step.Limits {
			resp.Limits = append(resp.Limits, &ledgerv1.PathLimit{
				Budget: step.Budget, Agent: step.Agent, Observe: step.Observe, Balance: t.balance(step.Holder, limit),
			})
		}
	}
	return resp
}

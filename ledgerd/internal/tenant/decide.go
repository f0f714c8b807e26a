package tenant

import (
	"cmp"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/internal/charge"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// verdict is what becomes of a call.
type verdict int

const (
	// denied is a verdict that no exception could change.
	denied verdict = iota
	// deniedForNow is a verdict that a new exception could change.
	deniedForNow
	paidByBudgets
	paidByException
	paidByCapability
	paidByEarlierAttempt
)

func (v verdict) admits() bool { return v >= paidByBudgets }

// decision is the answer to a call. Making one changes nothing.
type decision struct {
	verdict verdict
	// denial says why a call is denied. For one that is admitted, it is what an observing budget would have said, if anything.
	denial *ledgerv1.Denial
	route  *route
	gate   gate

	// pricer and price are zero if the call was decided without them.
	pricer charge.Pricer
	price  charge.Price
	// payers are the accounts that are charged if the call is admitted.
	payers []*journalv1.Holder

	// exception is set for paidByException. So is bucket, if the budget has a rate.
	exception *exception
	bucket    *journalv1.Bucket
}

// response lets the call of an observed namespace go ahead even if nobody can pay.
func (d *decision) response(c *Caller) *ledgerv1.ReserveResponse {
	resp := &ledgerv1.ReserveResponse{
		Admitted:   d.verdict.admits() || c.Observed,
		Unreserved: !d.verdict.admits() && c.Observed,
		Retried:    d.verdict == paidByEarlierAttempt,
		Denial:     d.denial,
		Charges:    Quantities(d.price.Charges),
	}
	if d.verdict == paidByException {
		resp.Exception = d.exception.id()
	}
	return resp
}

// decide looks for someone to pay: an earlier attempt, a capability, the agent's
// budgets, and last an exception to them. arriving says that the call is real, so
// the surge detectors are about to count it.
func (t *Turn) decide(call *Call, arriving bool) decision {
	r := t.route(call.Caller)
	d := decision{verdict: denied, route: r, gate: t.gate(r, call.Caller)}
	d.denial = d.gate.stop
	// In a namespace that observes, a call that would be stopped is still counted if it has any budgets.
	if d.gate.stop != nil && (!call.Caller.Observed || len(r.Path.Steps) == 0) {
		return d
	}

	if t.ledger.Retrying(call.retry) {
		t.tryEarlierAttempt(call, &d)
		if d.verdict.admits() {
			return d
		}
	}
	if call.capability != "" {
		t.tryCapability(call, &d, arriving)
		if d.verdict.admits() || !call.Caller.Observed {
			return d
		}
	}
	t.tryBudgets(call, &d, arriving)
	if d.verdict == deniedForNow && call.hold == nil {
		t.tryExceptions(call, &d)
	}
	return d
}

// tryEarlierAttempt admits a retry, unless the earlier charge has left a window that now has no room for it.
func (t *Turn) tryEarlierAttempt(call *Call, d *decision) {
	checked := t.ledger.CheckRetry(call.retry, func(holder ledger.Holder) ledger.Step {
		step := t.stepOf(holder)
		step.Observe = step.Observe || call.Caller.Observed
		return step
	})
	if checked.Admitted {
		d.verdict, d.payers = paidByEarlierAttempt, d.route.holders
		d.denial = cmp.Or(d.denial, exceeded(checked.Breach))
	}
}

func (t *Turn) tryBudgets(call *Call, d *decision, arriving bool) {
	r := d.route
	d.pricer = t.pricer(d.gate.confidence, r.Shortfall)
	var refusal *ledgerv1.Denial
	d.price, refusal = d.pricer.Price(call.Proposal)
	if refusal != nil {
		d.denial = refusal
		return
	}
	t.checkSurgeShares(call, r, d.price, &d.gate, arriving)

	// Only the budgets form a portfolio. An exception pays the plain price.
	diversified := d.price
	if r.Sigmas != 0 {
		diversified = d.pricer.Diversify(call.Proposal, d.price, r.Sigmas, len(correlations(call, r)) > 0)
	}
	found := t.checkBudgets(r, &d.gate, diversified.Booked())
	if call.NeedsException != "" {
		found.observed = &ledgerv1.Denial{
			Code: denial.ExceptionRequired, Message: "only an approved ExceptionAllocation pays for the EffectClass " + call.NeedsException,
		}
		if r.Enforced() {
			found.enforced = found.observed
		}
	}
	if found.enforced != nil {
		d.verdict, d.denial = deniedForNow, found.enforced
		return
	}
	d.verdict, d.payers, d.price = paidByBudgets, r.holders, diversified
	d.denial = cmp.Or(d.denial, found.observed)
}

// checkBudgets returns what the route's budgets have against some charges, at their gate or by their limits.
func (t *Turn) checkBudgets(r *route, g *gate, charges []ledger.Charge) objections {
	found := r.check(charges, t.ledger.Check)
	// A unit that nothing limits is named first, because waiting will not mend it.
	if len(g.turnedAway) > 0 && found.enforced.GetCode() != denial.UnitNotBudgeted {
		return objections{enforced: g.turnedAway[0].denial}
	}
	found.observed = cmp.Or(found.observed, g.observed)
	return found
}

func (t *Turn) pricer(confidence float64, shortfall bool) charge.Pricer {
	return charge.Pricer{Confidence: confidence, Shortfall: shortfall, Floors: t.backtests}
}

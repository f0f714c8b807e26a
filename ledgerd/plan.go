package ledgerd

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/denial"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

var historyLost = &ledgerv1.Denial{Code: denial.HistoryLost, Message: "the ledger has lost part of its history, so its balances may be too low; " +
	"an operator must accept that with the annotation " + v1alpha1.AnnotationAcceptGap + " on the top budget"}

// plan is a decision that has changed nothing yet.
type plan struct {
	// path is who pays. Without one, denial says why; with one, what was only observed.
	path       *ledger.Path
	holders    []*journalv1.Holder
	denial     *ledgerv1.Denial
	confidence float64
	shortfall  bool
	charges    []ledger.Charge
	// calm is set if the charges are stress prices, to what they would be otherwise.
	calm []ledger.Charge
	// tallies are booked beside the charges, in units that no policy can name.
	tallies []ledger.Charge
	retried bool

	// excusable says that an exception could overcome the denial.
	excusable bool
	exception *exception
	bucket    *journalv1.Bucket

	route *route
	gate  gate
}

func (p *plan) booked() []ledger.Charge {
	if p.tallies == nil {
		return p.charges
	}
	return slices.Concat(p.charges, p.tallies)
}

func (p *plan) pay(steps []ledger.Step) {
	p.path, p.holders, p.denial = &ledger.Path{Steps: steps}, storeHolders(steps), nil
}

// note adds to the denial's message. It copies the denial, which a route may share.
func (p *plan) note(note string) {
	p.denial = proto.CloneOf(p.denial)
	p.denial.Message += "; " + note
}

// response admits the call of an observed namespace even if nobody can pay.
func (p *plan) response(c *caller) *ledgerv1.ReserveResponse {
	resp := &ledgerv1.ReserveResponse{Admitted: p.path != nil || c.Observed, Unreserved: p.path == nil && c.Observed, Denial: p.denial, Charges: toQuantities(p.charges), Retried: p.retried}
	if p.exception != nil {
		resp.Exception = p.exception.id()
	}
	return resp
}

// plan tries the agent's budgets, and then exceptions to them.
func (t *tenant) plan(a *admission) plan {
	r := t.route(a.caller)
	p := plan{route: r, gate: t.gate(r, a.caller)}
	if p.denial = p.gate.stop; p.denial != nil && (!a.caller.Observed || len(r.Path.Steps) == 0) {
		return p
	}
	if t.ledger.Retrying(a.retry) && t.planRetry(a, &p) {
		return p
	}
	if a.capability != "" {
		if t.planCapability(a, &p); p.path != nil || !a.caller.Observed {
			return p
		}
	}
	p.confidence = p.gate.confidence
	if unpriced := t.price(a, &p, r.Shortfall); unpriced != nil {
		p.denial = unpriced
		return p
	}
	t.capSurge(a, &p)
	diversified := t.diversify(a, p)
	refusal, observed := t.ordinary(r, &p.gate, diversified.booked())
	if a.needsException != "" {
		needed := &ledgerv1.Denial{Code: denial.ExceptionRequired, Message: "only an approved ExceptionAllocation pays for the EffectClass " + a.needsException}
		if observed = needed; r.Enforced() {
			refusal = needed
		}
	}
	if refusal == nil {
		p.path, p.holders, p.denial = &r.Path, r.holders, cmp.Or(p.denial, observed)
		p.tallies, p.calm = diversified.tallies, diversified.calm
		return p
	}
	if p.denial, p.excusable = refusal, true; a.hold == nil {
		t.planException(a, &p)
	}
	return p
}

// ordinary returns why the route's budgets refuse the charges, or else what an observing one would say.
func (t *tenant) ordinary(r *route, g *gate, charges []ledger.Charge) (refusal, observed *ledgerv1.Denial) {
	unlimited := r.unbudgeted(charges)
	if unlimited != nil && r.Enforced() {
		return unlimited, nil
	}
	if len(g.outranked) > 0 {
		return g.outranked[0].denial, nil
	}
	d := t.ledger.Check(&r.Path, charges)
	if !d.Admitted {
		return exceeded(d.Breach), nil
	}
	return nil, cmp.Or(exceeded(d.Breach), unlimited, g.observed)
}

// unbudgeted returns a denial if nothing on the route limits a unit of the charges.
func (r *route) unbudgeted(charges []ledger.Charge) *ledgerv1.Denial {
	for _, c := range charges {
		if r.Limits(c.Unit) || ledger.IsTally(c.Unit) {
			continue
		}
		first := r.Path.Steps[0].Budget
		return &ledgerv1.Denial{Code: denial.UnitNotBudgeted, Budget: first, Unit: c.Unit, Charge: c.Amount.String(), Message: fmt.Sprintf(
			"the call is charged in %s, which no budget above this agent limits; an operator can add a limit with unit: %[1]s to %s", c.Unit, first)}
	}
	return nil
}

// exceeded returns nil for no breach.
func exceeded(b *ledger.Breach) *ledgerv1.Denial {
	if b == nil {
		return nil
	}
	d := &ledgerv1.Denial{
		Code: denial.BudgetExceeded, Budget: b.Budget, Agent: b.Agent, Unit: b.Limit.Unit,
		Charge: b.Charge.String(), Free: b.Free.String(), Limit: b.Limit.Amount.String(), Window: b.Limit.Label,
	}
	holder, when := "the budget "+b.Budget, "waiting will not help"
	if b.Holder == ledger.EscrowHolder(b.Agent) {
		d.Code, d.Budget, d.Agent, holder = denial.CapabilityExceeded, "", "", "the capability"
	} else if b.Agent != "" {
		holder = "this agent's share of " + holder
	}
	if !b.FitsAt.IsZero() {
		at := b.FitsAt.Add(time.Second - 1).Truncate(time.Second)
		d.FitsAt, when = timestamppb.New(at), "it would fit at "+at.Format(time.RFC3339)
	}
	d.Message = fmt.Sprintf("this call is charged %s %s, but %s has %s free of %s (%s); %s",
		b.Charge.Short(), d.Unit, holder, b.Free.Short(), b.Limit.Amount.Short(), d.Window, when)
	return d
}

func lifetimeLimits(amounts []ledger.Charge) []ledger.Limit {
	limits := make([]ledger.Limit, len(amounts))
	for i, c := range amounts {
		limits[i] = ledger.Limit{Unit: c.Unit, Amount: c.Amount, Label: "lifetime"}
	}
	return limits
}

func toQuantities(charges []ledger.Charge) (all []*ledgerv1.Quantity) {
	for _, c := range charges {
		all = append(all, &ledgerv1.Quantity{Unit: c.Unit, Amount: c.Amount.String()})
	}
	return all
}

func storeHolders(steps []ledger.Step) (stored []*journalv1.Holder) {
	for _, step := range steps {
		stored = append(stored, &journalv1.Holder{Budget: step.Budget, Agent: step.Agent})
	}
	return stored
}

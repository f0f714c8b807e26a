package tenant

import (
	"fmt"
	"slices"
	"time"

	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// These suffixes name the accounts that a budget has besides its own.
const (
	// approvedSuffix is for what exceptions paid in the budget's place.
	approvedSuffix = "#approved"
	// authoritySuffix is for what exceptions to this very budget paid.
	authoritySuffix = "#authority"
)

func approvedHolder(budget string) ledger.Holder {
	return ledger.Holder{Budget: budget + approvedSuffix}
}

// authorityStep bounds what all exceptions to a budget pay.
func authorityStep(b *policy.Budget) ledger.Step {
	step := ledger.Step{Holder: ledger.Holder{Budget: b.ID() + authoritySuffix}}
	if b.Escalation != nil {
		step.Limits = b.Escalation.Limits
	}
	return step
}

// tryExceptions uses the exception that expires first, of those that can pay.
func (t *Turn) tryExceptions(call *Call, d *decision) {
	usable := t.exceptions.selectCurrent(func(e *exception) bool {
		return e.phase(t.now()) == phaseActive && e.terms.Covers(call.Caller.Agent, call.Classes, d.price.Charges)
	}, (*exception).expires)
	effects := []ledger.Charge{{Unit: effectsUnit, Amount: amount.Amount(len(call.Effects)) * amount.One}}

	for _, e := range usable {
		budget := t.forest.Budget(e.Source.Namespace, e.terms.Spec.Budget)
		others, helps := t.payersBesideException(budget, d)
		if !helps || !t.fits([]ledger.Step{e.step()}, slices.Concat(d.price.Charges, effects)) {
			continue
		}
		bucket, wait := t.drawFromRate(budget, len(call.Effects))
		if wait > 0 {
			note := fmt.Sprintf("is approved, but the authority's rate allows the next effect only in %v", wait.Round(time.Second))
			d.verdict, d.denial = denied, withException(d.denial, e, note)
			return
		}
		d.verdict, d.denial = paidByException, nil
		d.exception, d.bucket = e, bucket
		d.payers = holdersOf(append(others, e.step()))
		d.price.Tallies = slices.Concat(d.price.Tallies, effects)
		return
	}
}

// payersBesideException returns who else pays when an exception stands in for a budget
// and those beneath it. It reports false if one of them would refuse, or the budget is not on the route.
func (t *Turn) payersBesideException(budget *policy.Budget, d *decision) (steps []ledger.Step, helps bool) {
	if !slices.Contains(d.route.Budgets, budget) {
		return nil, false
	}
	replaced, steps := d.route.Split(budget)
	for _, refusal := range d.gate.turnedAway {
		if !slices.Contains(replaced, refusal.budget) {
			return nil, false
		}
	}
	for _, b := range replaced {
		steps = append(steps, ledger.Step{Holder: approvedHolder(b.ID())})
	}
	steps = append(steps, authorityStep(budget))
	return steps, t.fits(steps, d.price.Charges)
}

// drawFromRate returns a budget's bucket after some more effects, and how long those must wait. The bucket is nil if there is no rate.
func (t *Turn) drawFromRate(budget *policy.Budget, effects int) (_ *journalv1.Bucket, wait time.Duration) {
	rate := budget.Escalation
	if rate == nil || rate.Interval == 0 {
		return nil, 0
	}
	fullAt := max(t.now(), t.exceptions.buckets[budget.ID()].GetFullAtUnixNanos())
	fullAt += int64(effects) * int64(rate.Interval)
	wait = time.Duration(fullAt-t.now()) - time.Duration(rate.Burst)*rate.Interval
	return &journalv1.Bucket{Budget: budget.ID(), FullAtUnixNanos: fullAt}, wait
}

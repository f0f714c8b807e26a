package tenant

import (
	"cmp"
	"fmt"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// gate is what a route's budgets say before they look at their limits.
type gate struct {
	// stop is a denial that nothing overcomes, and observed what an observing budget would have said.
	stop, observed *ledgerv1.Denial
	// turnedAway lists the budgets that refuse the call for its priority or for a surge. An exception can stand in for them.
	turnedAway []objection
	confidence float64
	// holdTimeout is zero unless pressure sets one.
	holdTimeout time.Duration
}

type objection struct {
	budget *policy.Budget
	denial *ledgerv1.Denial
}

func (t *Tenant) gate(r *route, c *Caller) gate {
	g := gate{stop: r.Refusal, observed: r.Observed, confidence: r.Confidence}
	if t.HasGap() {
		g.stop = historyLost
	}
	for _, b := range r.Budgets {
		if t.frozen[b.ID()] && g.stop == nil {
			g.stop = policy.Refusal(denial.BudgetFrozen, b, "is frozen; no charged call passes until an operator unfreezes it")
		}
		if len(b.Pressure) > 0 {
			g.applyPressure(b, t.pressure(b), r.Priority, b.Observe || c.Observed)
		}
	}
	return g
}

// pressure is the share of a budget's fullest limit that is used.
func (t *Tenant) pressure(b *policy.Budget) (share float64) {
	for _, limit := range b.Limits {
		if limit.Amount > 0 {
			used := t.ledger.Balance(ledger.Holder{Budget: b.ID()}, limit).Used()
			share = max(share, float64(used)/float64(limit.Amount))
		}
	}
	return share
}

// applyPressure applies each of a budget's steps that the pressure is above.
func (g *gate) applyPressure(b *policy.Budget, pressure float64, priority int32, observe bool) {
	for _, step := range b.Pressure {
		if pressure <= step.Above {
			continue
		}
		g.confidence = max(g.confidence, step.Confidence)
		if step.HoldTimeout > 0 && (g.holdTimeout == 0 || step.HoldTimeout < g.holdTimeout) {
			g.holdTimeout = step.HoldTimeout
		}
		if !step.Freeze && priority >= step.MinPriority {
			continue
		}

		d := pressureDenial(b, step, pressure, priority)
		switch {
		case observe:
			g.observed = d
		case step.Freeze:
			g.stop = cmp.Or(g.stop, d)
		default:
			g.turnedAway = append(g.turnedAway, objection{b, d})
		}
	}
}

func pressureDenial(b *policy.Budget, step policy.PressureStep, pressure float64, priority int32) *ledgerv1.Denial {
	cause := fmt.Sprintf("is %.1f%% used, and above %.4g%% it", 100*pressure, 100*step.Above)
	if step.Freeze {
		return policy.Refusal(denial.BudgetFrozen, b, cause+" is frozen")
	}
	rule := fmt.Sprintf(" admits only priority %d or more; this agent has %d", step.MinPriority, priority)
	return policy.Refusal(denial.PriorityTooLow, b, cause+rule)
}

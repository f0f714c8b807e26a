package ledgerd

import (
	"cmp"
	"fmt"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// gate is what a route's budgets say before they look at a call's price.
type gate struct {
	// stop is a denial that nothing overcomes.
	stop, observed *ledgerv1.Denial
	// outranked lists the budgets that turn the agent's priority away.
	outranked  []outranking
	confidence float64
	// holdTimeout is zero unless pressure sets one.
	holdTimeout time.Duration
}

type outranking struct {
	budget *policy.Budget
	denial *ledgerv1.Denial
}

// pressure is the share of a budget's fullest limit that is used.
func (t *tenant) pressure(b *policy.Budget) (share float64) {
	for _, limit := range b.Limits {
		if balance := t.ledger.Balance(ledger.Holder{Budget: b.ID()}, limit); limit.Amount > 0 {
			share = max(share, float64(balance.Used())/float64(limit.Amount))
		}
	}
	return share
}

func (t *tenant) gate(r *route, c *caller) gate {
	g := gate{stop: r.Refusal, observed: r.Observed, confidence: r.Confidence}
	if t.gap != "" {
		g.stop = historyLost
	}
	for _, b := range r.Budgets {
		if t.frozen[b.ID()] {
			g.stop = cmp.Or(g.stop, policy.Refusal(denial.BudgetFrozen, b, "is frozen; no charged call passes until an operator unfreezes it"))
		}
		if len(b.Pressure) > 0 {
			g.press(b, t.pressure(b), r.Priority, b.Observe || c.Observed)
		}
	}
	return g
}

func (g *gate) press(b *policy.Budget, pressure float64, priority int32, observe bool) {
	for _, step := range b.Pressure {
		if pressure <= step.Above {
			continue
		}
		g.confidence = max(g.confidence, step.Confidence)
		if step.HoldTimeout > 0 {
			g.holdTimeout = min(cmp.Or(g.holdTimeout, step.HoldTimeout), step.HoldTimeout)
		}
		var d *ledgerv1.Denial
		switch full := fmt.Sprintf("is %.1f%% used, and above %.4g%% it ", 100*pressure, 100*step.Above); {
		case step.Freeze:
			d = policy.Refusal(denial.BudgetFrozen, b, full+"is frozen")
		case priority < step.MinPriority:
			d = policy.Refusal(denial.PriorityTooLow, b, full+fmt.Sprintf("admits only priority %d or more; this agent has %d", step.MinPriority, priority))
		}
		switch {
		case d == nil:
		case observe:
			g.observed = d
		case step.Freeze:
			g.stop = cmp.Or(g.stop, d)
		default:
			g.outranked = append(g.outranked, outranking{b, d})
		}
	}
}

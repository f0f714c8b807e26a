package policy

import (
	"cmp"
	"fmt"
	"slices"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// Agent is the pod that makes a call.
type Agent struct {
	Namespace, ServiceAccount, Pod string
	Labels                         map[string]string
	// Observed says that its namespace is never blocked.
	Observed bool
}

// Route is what the budgets make of one agent's calls.
type Route struct {
	// Refusal denies them all, whatever they cost.
	Refusal *ledgerv1.Denial
	// Observed would be the Refusal if its budget were enforcing.
	Observed *ledgerv1.Denial
	// Path has the budgets that are in force, even if there is a Refusal.
	Path ledger.Path
	// Confidence is the highest on the path.
	Confidence float64
}

func noBudget(agent Agent) *ledgerv1.Denial {
	return &ledgerv1.Denial{Code: denial.NoBudget, Message: fmt.Sprintf(
		"no RiskBudget selects the service account %s/%s; create one in that namespace, or widen a selector", agent.Namespace, agent.ServiceAccount)}
}

// Route finds every budget that selects the agent, their ancestors, and its shares in them.
func (f *Forest) Route(agent Agent) *Route {
	r := &Route{}
	var budgets []*Budget
	hasChild := map[string]bool{}
	for _, b := range f.byNamespace[agent.Namespace] {
		if !b.selects(agent) {
			continue
		}
		if p := f.problems[b]; p != nil {
			r.Refusal = cmp.Or(r.Refusal, refusal(denial.BudgetNotReady, b, "admits nothing: "+p.String()))
			continue
		}
		for ; b != nil && !slices.Contains(budgets, b); b = f.parent(b) {
			budgets = append(budgets, b)
			hasChild[b.parent] = true
		}
	}
	if len(budgets) == 0 {
		r.Refusal = cmp.Or(r.Refusal, noBudget(agent))
	}
	for _, b := range budgets {
		if b.frozen {
			r.Refusal = cmp.Or(r.Refusal, refusal(denial.BudgetFrozen, b, "is frozen; no charged call passes until an operator unfreezes it"))
		}
		if b.requireChild && !hasChild[b.ID()] {
			r.Observed = refusal(denial.ChildRequired, b, "requires a child budget, and none selects this pod")
			if !b.observe {
				r.Refusal = cmp.Or(r.Refusal, r.Observed)
			}
		}
		r.add(b, agent)
	}
	return r
}

func refusal(code string, b *Budget, predicate string) *ledgerv1.Denial {
	return &ledgerv1.Denial{Code: code, Budget: b.ID(), Message: "the budget " + b.ID() + " " + predicate}
}

func (r *Route) add(b *Budget, agent Agent) {
	r.Confidence = max(r.Confidence, b.confidence)
	r.Path.Steps = append(r.Path.Steps, ledger.Step{Holder: ledger.Holder{Budget: b.ID()}, Limits: b.Limits, Observe: b.observe || agent.Observed})
	if len(b.agentLimits) == 0 {
		return
	}
	name := "serviceaccount/" + agent.Namespace + "/" + agent.ServiceAccount
	if b.byPod {
		name = "pod/" + agent.Namespace + "/" + agent.Pod
	}
	r.Path.Steps = append(r.Path.Steps, ledger.Step{Holder: ledger.Holder{Budget: b.ID(), Agent: name}, Limits: b.agentLimits, Observe: b.observe || agent.Observed})
}

// Limits says whether anything on the path limits unit.
func (r *Route) Limits(unit string) bool {
	return slices.ContainsFunc(r.Path.Steps, func(s ledger.Step) bool {
		return slices.ContainsFunc(s.Limits, func(l ledger.Limit) bool { return l.Unit == unit })
	})
}

// Enforced says whether any budget on the path denies calls.
func (r *Route) Enforced() bool {
	return slices.ContainsFunc(r.Path.Steps, func(s ledger.Step) bool { return !s.Observe })
}

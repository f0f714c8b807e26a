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
	// Budgets are those of Path, each before its parent.
	Budgets  []*Budget
	Priority int32
	Dependence

	forest *Forest
}

func noBudget(agent Agent) *ledgerv1.Denial {
	return &ledgerv1.Denial{Code: denial.NoBudget, Message: fmt.Sprintf(
		"no RiskBudget selects the service account %s/%s; create one in that namespace, or widen a selector", agent.Namespace, agent.ServiceAccount)}
}

// Route finds every budget that selects the agent, their ancestors, and its shares in them.
func (f *Forest) Route(agent Agent) *Route {
	r := &Route{forest: f}
	var budgets []*Budget
	hasChild := map[string]bool{}
	for _, b := range f.byNamespace[agent.Namespace] {
		if !b.selects(agent) {
			continue
		}
		if p := f.problems[b]; p != nil {
			r.Refusal = cmp.Or(r.Refusal, Refusal(denial.BudgetNotReady, b, "admits nothing: "+p.String()))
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
	slices.SortStableFunc(budgets, func(a, b *Budget) int { return f.depth(b) - f.depth(a) })
	r.Budgets, r.Priority = budgets, f.priority(agent, budgets)
	for _, b := range budgets {
		if b.Frozen {
			r.Refusal = cmp.Or(r.Refusal, Refusal(denial.BudgetFrozen, b, "is frozen; no charged call passes until an operator unfreezes it"))
		}
		if b.requireChild && !hasChild[b.ID()] {
			r.Observed = Refusal(denial.ChildRequired, b, "requires a child budget, and none selects this pod")
			if !b.Observe {
				r.Refusal = cmp.Or(r.Refusal, r.Observed)
			}
		}
		r.add(b, agent)
	}
	extendPathLimits(r.Path.Steps)
	return r
}

// Refusal denies a call in a budget's name.
func Refusal(code string, b *Budget, predicate string) *ledgerv1.Denial {
	return &ledgerv1.Denial{Code: code, Budget: b.ID(), Message: "the budget " + b.ID() + " " + predicate}
}

func (r *Route) add(b *Budget, agent Agent) {
	r.Confidence = max(r.Confidence, b.confidence)
	r.Dependence.add(b)
	r.Path.Steps = append(r.Path.Steps, ledger.Step{Holder: ledger.Holder{Budget: b.ID()}, Limits: b.Limits, Observe: b.Observe || agent.Observed})
	if len(b.agentLimits) == 0 {
		return
	}
	name := "serviceaccount/" + agent.Namespace + "/" + agent.ServiceAccount
	if b.byPod {
		name = "pod/" + agent.Namespace + "/" + agent.Pod
	}
	r.Path.Steps = append(r.Path.Steps, ledger.Step{Holder: ledger.Holder{Budget: b.ID(), Agent: name}, Limits: b.agentLimits, Observe: b.Observe || agent.Observed})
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

func (f *Forest) depth(b *Budget) (n int) {
	for ; b != nil; b = f.parent(b) {
		n++
	}
	return n
}

// Within says whether b is top or beneath it.
func (f *Forest) Within(b, top *Budget) bool {
	for b != nil && b != top {
		b = f.parent(b)
	}
	return b != nil
}

// priority is the best of the most specific budgets that select the agent
// whatever its labels, since a pod's author picks those.
func (f *Forest) priority(agent Agent, budgets []*Budget) int32 {
	trusted := slices.DeleteFunc(slices.Clone(budgets), func(b *Budget) bool { return b.Namespace != agent.Namespace || !b.pods.Empty() || !b.selects(agent) })
	var ranks []int32
	for _, leaf := range trusted {
		if slices.ContainsFunc(trusted, func(other *Budget) bool { return other != leaf && f.Within(other, leaf) }) {
			continue
		}
		var set []int32
		for b := leaf; b != nil; b = f.parent(b) {
			if b.priority != nil {
				set = append(set, *b.priority)
			}
		}
		if ranks = append(ranks, 0); len(set) > 0 {
			ranks[len(ranks)-1] = slices.Min(set)
		}
	}
	if len(ranks) == 0 {
		return 0
	}
	return slices.Max(ranks)
}

// Split divides the path into the budgets that an exception to top stands in
// for, and the steps that must still pay.
func (r *Route) Split(top *Budget) (replaced []*Budget, rest []ledger.Step) {
	replaced = slices.DeleteFunc(slices.Clone(r.Budgets), func(b *Budget) bool { return !r.forest.Within(b, top) })
	return replaced, slices.DeleteFunc(slices.Clone(r.Path.Steps), func(s ledger.Step) bool { return slices.Contains(replaced, r.forest.byID[s.Budget]) })
}

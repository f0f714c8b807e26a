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

// Route holds the budgets that pay for one agent's calls, and what they ask of those calls.
type Route struct {
	// Refusal, unless it is nil, denies every charged call, whatever it costs.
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
	message := fmt.Sprintf("no RiskBudget selects the service account %s/%s; create one in that namespace, or widen a selector",
		agent.Namespace, agent.ServiceAccount)
	return &ledgerv1.Denial{Code: denial.NoBudget, Message: message}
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
	r.Budgets = budgets
	r.Priority = f.priority(agent, budgets)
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

// Refusal returns a denial in a budget's name. Its message is "the budget ID", followed by the predicate.
func Refusal(code string, b *Budget, predicate string) *ledgerv1.Denial {
	return &ledgerv1.Denial{Code: code, Budget: b.ID(), Message: "the budget " + b.ID() + " " + predicate}
}

// add puts a budget on the path, followed by the agent's share of it if it has per-agent limits.
func (r *Route) add(b *Budget, agent Agent) {
	r.Confidence = max(r.Confidence, b.confidence)
	r.Dependence.add(b)
	observe := b.Observe || agent.Observed
	holder := ledger.Holder{Budget: b.ID()}
	r.Path.Steps = append(r.Path.Steps, ledger.Step{Holder: holder, Limits: b.Limits, Observe: observe})
	if len(b.agentLimits) == 0 {
		return
	}
	holder.Agent = "serviceaccount/" + agent.Namespace + "/" + agent.ServiceAccount
	if b.byPod {
		holder.Agent = "pod/" + agent.Namespace + "/" + agent.Pod
	}
	r.Path.Steps = append(r.Path.Steps, ledger.Step{Holder: holder, Limits: b.agentLimits, Observe: observe})
}

// Limits says whether anything on the path limits unit.
func (r *Route) Limits(unit string) bool {
	for _, step := range r.Path.Steps {
		for _, limit := range step.Limits {
			if limit.Unit == unit {
				return true
			}
		}
	}
	return false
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

// priority returns the agent's priority, which is the highest among the most specific budgets that select it.
// Budgets that select by label do not count, because a pod's author picks its labels.
func (f *Forest) priority(agent Agent, budgets []*Budget) int32 {
	trusted := slices.DeleteFunc(slices.Clone(budgets), func(b *Budget) bool {
		return b.Namespace != agent.Namespace || !b.pods.Empty() || !b.selects(agent)
	})
	var priorities []int32
	for _, b := range trusted {
		hasDescendant := slices.ContainsFunc(trusted, func(other *Budget) bool { return other != b && f.Within(other, b) })
		if !hasDescendant {
			priorities = append(priorities, f.inheritedPriority(b))
		}
	}
	if len(priorities) == 0 {
		return 0
	}
	return slices.Max(priorities)
}

// inheritedPriority returns the lowest priority that b or one of its ancestors sets, or zero if none does.
func (f *Forest) inheritedPriority(b *Budget) int32 {
	var priorities []int32
	for ; b != nil; b = f.parent(b) {
		if b.priority != nil {
			priorities = append(priorities, *b.priority)
		}
	}
	if len(priorities) == 0 {
		return 0
	}
	return slices.Min(priorities)
}

// Split divides the path into the budgets that an exception to top stands in
// for, and the steps that must still pay.
func (r *Route) Split(top *Budget) (replaced []*Budget, rest []ledger.Step) {
	replaced = slices.DeleteFunc(slices.Clone(r.Budgets), func(b *Budget) bool { return !r.forest.Within(b, top) })
	rest = slices.DeleteFunc(slices.Clone(r.Path.Steps), func(s ledger.Step) bool {
		return slices.Contains(replaced, r.forest.byID[s.Budget])
	})
	return replaced, rest
}

package policy

import (
	"fmt"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation/field"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

const maxTreeDepth = 16

// The reasons for which a budget admits nothing.
const (
	ReasonInvalid        = "Invalid"
	ReasonParentMissing  = "ParentMissing"
	ReasonParentNotReady = "ParentNotReady"
	ReasonCycle          = "Cycle"
	ReasonTooDeep        = "TooDeep"
	ReasonSecondTop      = "SecondTopBudget"
)

// Problem says why a budget admits nothing.
type Problem struct {
	Reason string
	Faults field.ErrorList
}

// Waiting says that the budget itself is sound, and works once its ancestors do.
func (p *Problem) Waiting() bool {
	return p.Reason == ReasonParentMissing || p.Reason == ReasonParentNotReady
}

func (p *Problem) String() string {
	if p.Waiting() {
		return p.Faults[0].Field + ": " + p.Faults[0].Detail
	}
	return p.Faults.ToAggregate().Error()
}

// Forest arranges budgets into trees.
type Forest struct {
	Budgets     []*Budget
	byID        map[string]*Budget
	byNamespace map[string][]*Budget
	problems    map[*Budget]*Problem
}

// DecodeForest compiles budgets as ledgerd takes them.
func DecodeForest(sources []*ledgerv1.Budget) *Forest {
	budgets := make([]*Budget, len(sources))
	for i, source := range sources {
		budgets[i] = decodeBudget(source.Namespace, source.Name, source.SpecJson)
	}
	return NewForest(budgets)
}

// NewForest takes budgets oldest first: of two top budgets, the older stands.
func NewForest(budgets []*Budget) *Forest {
	f := &Forest{Budgets: budgets, byID: map[string]*Budget{}, byNamespace: map[string][]*Budget{}, problems: map[*Budget]*Problem{}}
	tops := map[string]*Budget{}
	for _, b := range budgets {
		f.byID[b.ID()] = b
		f.byNamespace[b.Namespace] = append(f.byNamespace[b.Namespace], b)
		if b.parent == "" && tops[b.Namespace] == nil {
			tops[b.Namespace] = b
		}
	}
	for _, b := range budgets {
		f.problems[b] = f.ownProblem(b, tops[b.Namespace])
	}
	for _, b := range budgets {
		// Without a problem of its own, b has a short chain of ancestors or one that leads to a problem.
		for up := f.byID[b.parent]; up != nil && f.problems[b] == nil; up = f.byID[up.parent] {
			if p := f.problems[up]; p != nil && p.Reason != ReasonParentNotReady {
				f.problems[b] = parentProblem(ReasonParentNotReady, "the budget %s above it is not ready (%s)", up.ID(), p.Reason)
			}
		}
	}
	return f
}

func parentProblem(reason, format string, args ...any) *Problem {
	return &Problem{reason, field.ErrorList{field.Invalid(specPath.Child("parent"), field.OmitValueType{}, fmt.Sprintf(format, args...))}}
}

func (f *Forest) ownProblem(b, top *Budget) *Problem {
	switch {
	case len(b.Faults) > 0:
		return &Problem{ReasonInvalid, b.Faults}
	case b.parent == "" && b != top:
		return &Problem{ReasonSecondTop, field.ErrorList{field.Required(specPath.Child("parent"), fmt.Sprintf(
			"the namespace %s already has the top budget %q, and may have only one; add parent: {name: %s}", b.Namespace, top.Name, top.Name))}}
	case b.parent != "" && f.byID[b.parent] == nil:
		return parentProblem(ReasonParentMissing, "the budget %s does not exist; until it is created, this one admits nothing", b.parent)
	}
	chain := []string{b.Name}
	for up := f.byID[b.parent]; up != nil; up = f.byID[up.parent] {
		chain = append(chain, up.Name)
		if up == b {
			return parentProblem(ReasonCycle, "makes a cycle (%s); name a parent that is not beneath this budget", strings.Join(chain, " -> "))
		}
		if len(chain) > maxTreeDepth {
			return parentProblem(ReasonTooDeep, "makes the tree more than %d budgets deep, or leads into a cycle; name a parent nearer the top", maxTreeDepth)
		}
	}
	return nil
}

// Problem is nil for a budget that is in force.
func (f *Forest) Problem(b *Budget) *Problem { return f.problems[b] }

// Children lists the budgets that name b as their parent.
func (f *Forest) Children(b *Budget) (children []*Budget) {
	for _, other := range f.Budgets {
		if other.parent == b.ID() {
			children = append(children, other)
		}
	}
	return children
}

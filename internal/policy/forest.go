package policy

import (
	"fmt"
	"strings"

	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/validation/field"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

const maxTreeDepth = 16

// The reasons for which a budget admits nothing.
const (
	ReasonInvalid        = "Invalid"
	ReasonParentMissing  = "ParentMissing"
	ReasonParentNotReady = "ParentNotReady"
	ReasonParentRefuses  = "ParentRefuses"
	ReasonCycle          = "Cycle"
	ReasonTooDeep        = "TooDeep"
	ReasonSecondTop      = "SecondTopBudget"
)

// Problem says why a budget admits nothing.
type Problem struct {
	Reason string
	Faults field.ErrorList
}

// Waiting says whether the budget itself is sound, and will work once its ancestors do.
func (p *Problem) Waiting() bool {
	return p.Reason == ReasonParentMissing || p.Reason == ReasonParentNotReady || p.Reason == ReasonParentRefuses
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
	tops        map[string]*Budget
	problems    map[*Budget]*Problem
	// spellings has every way in which the budgets write each unit.
	spellings spellings
}

// DecodeForest compiles budgets from the form in which they are sent to ledgerd.
func DecodeForest(sources []*ledgerv1.Budget) *Forest {
	budgets := make([]*Budget, len(sources))
	for i, source := range sources {
		budgets[i] = decodeBudget(source.Namespace, source.Name, source.SpecJson)
		budgets[i].namespaceLabels = source.NamespaceLabels
	}
	return newForest(budgets)
}

// newForest links budgets into trees and finds their problems. The budgets must be oldest first, because the older of a
// namespace's two top budgets stays in force.
func newForest(budgets []*Budget) *Forest {
	f := &Forest{
		Budgets:     budgets,
		byID:        map[string]*Budget{},
		byNamespace: map[string][]*Budget{},
		tops:        map[string]*Budget{},
		problems:    map[*Budget]*Problem{},
	}
	for _, b := range budgets {
		f.byID[b.ID()] = b
		f.byNamespace[b.Namespace] = append(f.byNamespace[b.Namespace], b)
		if b.top && f.tops[b.Namespace] == nil {
			f.tops[b.Namespace] = b
		}
	}
	for _, b := range budgets {
		f.problems[b] = f.ownProblem(b, f.tops[b.Namespace])
	}
	for _, b := range budgets {
		// This loop ends, because a budget in a cycle or in too deep a tree already has a problem of its own.
		for up := f.parent(b); up != nil && f.problems[b] == nil; up = f.parent(up) {
			if p := f.problems[up]; p != nil && p.Reason != ReasonParentNotReady {
				f.problems[b] = parentProblem(ReasonParentNotReady, "the budget %s above it is not ready (%s)", up.ID(), p.Reason)
			}
		}
	}
	f.spellings = extendSideLimits(budgets)
	return f
}

func parentProblem(reason, format string, args ...any) *Problem {
	return &Problem{reason, field.ErrorList{field.Invalid(specPath.Child("parent"), field.OmitValueType{}, fmt.Sprintf(format, args...))}}
}

// ownProblem returns the problem that b has whatever the state of its ancestors, or nil. top is its namespace's top budget.
func (f *Forest) ownProblem(b, top *Budget) *Problem {
	switch {
	case len(b.Faults) > 0:
		return &Problem{ReasonInvalid, b.Faults}
	case b.top && b != top:
		detail := fmt.Sprintf("the namespace %s already has the top budget %q, and may have only one; add parent: {name: %s}",
			b.Namespace, top.Name, top.Name)
		return &Problem{ReasonSecondTop, field.ErrorList{field.Required(specPath.Child("parent"), detail)}}
	case b.parent != "" && f.byID[b.parent] == nil:
		return parentProblem(ReasonParentMissing, "the budget %s does not exist; until it is created, this one admits nothing", b.parent)
	case b.parent != "" && f.parent(b) == nil:
		return parentProblem(ReasonParentRefuses,
			"the budget %s does not select the namespace %s in spec.allowChildrenFrom; until it does, this one admits nothing",
			b.parent, b.Namespace)
	}
	chain := []string{b.Name}
	for up := f.parent(b); up != nil; up = f.parent(up) {
		chain = append(chain, up.Name)
		if up == b {
			return parentProblem(ReasonCycle,
				"makes a cycle (%s); name a parent that is not beneath this budget", strings.Join(chain, " -> "))
		}
		if len(chain) > maxTreeDepth {
			return parentProblem(ReasonTooDeep,
				"makes the tree more than %d budgets deep, or leads into a cycle; name a parent nearer the top", maxTreeDepth)
		}
	}
	return nil
}

// parent returns b's parent. That is nil if it does not exist, or is in another namespace and does not allow b as a child.
func (f *Forest) parent(b *Budget) *Budget {
	parent := f.byID[b.parent]
	if parent != nil && b.top && !parent.childrenFrom.Matches(labels.Set(b.namespaceLabels)) {
		return nil
	}
	return parent
}

// Tenant names the tree that a namespace's budgets belong to, after the
// namespace at its root. A namespace never joins a tenant without consent.
func (f *Forest) Tenant(namespace string) string {
	root := namespace
	for range maxTreeDepth {
		top := f.tops[root]
		if top == nil || f.parent(top) == nil {
			return root
		}
		root = f.parent(top).Namespace
	}
	return namespace
}

// Budget returns the budget of this name, or nil.
func (f *Forest) Budget(namespace, name string) *Budget { return f.byID[budgetID(namespace, name)] }

// Problem returns the reason why b admits nothing, or nil if it is in force.
func (f *Forest) Problem(b *Budget) *Problem { return f.problems[b] }

// Children lists the budgets whose parent is b.
func (f *Forest) Children(b *Budget) (children []*Budget) {
	for _, other := range f.Budgets {
		if f.parent(other) == b {
			children = append(children, other)
		}
	}
	return children
}

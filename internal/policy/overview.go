package policy

import (
	"maps"
	"slices"

	"irbudget.dev/irbudget/ledgerd/ledger"
)

// Parent returns the ID of the budget's parent, or "" for a root.
func (b *Budget) Parent() string { return b.parent }

// Mode is what the budget does when it is neither frozen nor at fault.
func (b *Budget) Mode() string {
	switch {
	case b.Observe:
		return "Observing"
	case b.allowance != nil:
		return "Advisory"
	}
	return "Enforcing"
}

// Units lists what the classes charge in. r may be nil.
func (r *Registry) Units() (units ChargedUnits) {
	if r == nil {
		return nil
	}
	for _, class := range r.Classes {
		for _, charge := range class.Charges {
			units = append(units, charge.Unit)
		}
	}
	slices.Sort(units)
	return slices.Compact(units)
}

// Unbudgeted returns, for a top budget, the units that nothing in or above its namespace limits.
func (f *Forest) Unbudgeted(top *Budget, units []string) []string {
	if f.tops[top.Namespace] != top || f.problems[top] != nil {
		return nil
	}
	budgets := slices.Clone(f.byNamespace[top.Namespace])
	for up := f.parent(top); up != nil; up = f.parent(up) {
		budgets = append(budgets, up)
	}
	return slices.DeleteFunc(slices.Clone(units), func(unit string) bool {
		limits := func(l ledger.Limit) bool { return l.Unit == unit }
		return slices.ContainsFunc(budgets, func(b *Budget) bool {
			return slices.ContainsFunc(b.Limits, limits) || slices.ContainsFunc(b.agentLimits, limits)
		})
	})
}

// Namespaces lists the namespaces that have a budget, in order.
func (f *Forest) Namespaces() []string { return slices.Sorted(maps.Keys(f.byNamespace)) }

package policy

import (
	"slices"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// quantities compiles a list of amounts, which must have each unit once.
func (c *compiler) quantities(at *field.Path, specs []v1alpha1.Quantity) (amounts []ledger.Charge) {
	c.atMost(at, len(specs), maxCharges)
	if len(specs) == 0 {
		c.add(field.Required(at, "give at least one, as in {unit: USD, amount: 75k}"))
	}
	for i, q := range specs {
		if hasUnit(amounts, q.Unit) {
			c.add(field.Duplicate(at.Index(i).Child("unit"), q.Unit))
		}
		unit := c.limitedUnit(at.Index(i).Child("unit"), q.Unit)
		amounts = append(amounts, ledger.Charge{Unit: unit, Amount: c.amount(at.Index(i).Child("amount"), q.Amount)})
	}
	return amounts
}

// Allowance returns what the agent may forward while the ledger cannot be reached. In each unit, that is the least that a
// budget on its path allows. A hard budget allows nothing. A budget that only observes is skipped, unless it is advisory.
func (f *Forest) Allowance(agent Agent) (allowance []ledger.Charge) {
	mayAllow := func(b *Budget) bool { return b.allowance != nil || b.Observe }
	if !slices.ContainsFunc(f.byNamespace[agent.Namespace], mayAllow) {
		return nil
	}
	route := f.Route(agent)
	if route.Refusal != nil {
		return nil
	}
	first := true
	for _, b := range route.Budgets {
		if b.allowance == nil && b.Observe {
			continue
		}
		if first {
			allowance = slices.Clone(b.allowance)
			first = false
		}
		for i, c := range allowance {
			allowance[i].Amount = min(c.Amount, ledger.AmountIn(b.allowance, c.Unit))
		}
	}
	return slices.DeleteFunc(allowance, func(c ledger.Charge) bool { return c.Amount == 0 })
}

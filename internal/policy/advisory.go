package policy

import (
	"slices"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

func (c *compiler) quantities(at *field.Path, specs []v1alpha1.Quantity) (amounts []ledger.Charge) {
	if c.atMost(at, len(specs), maxCharges); len(specs) == 0 {
		c.add(field.Required(at, "give at least one, as in {unit: USD, amount: 75k}"))
	}
	for i, q := range specs {
		if slices.ContainsFunc(amounts, func(other ledger.Charge) bool { return other.Unit == q.Unit }) {
			c.add(field.Duplicate(at.Index(i).Child("unit"), q.Unit))
		}
		unit := c.limitedUnit(at.Index(i).Child("unit"), q.Unit)
		amounts = append(amounts, ledger.Charge{Unit: unit, Amount: c.amount(at.Index(i).Child("amount"), q.Amount)})
	}
	return amounts
}

// Allowance is what the agent may forward while the ledger is away: in each unit,
// the least that a budget on its path allows. A hard budget allows nothing,
// and one that observes has no say unless it is advisory.
func (f *Forest) Allowance(agent Agent) (allowance []ledger.Charge) {
	if !slices.ContainsFunc(f.byNamespace[agent.Namespace], func(b *Budget) bool { return b.allowance != nil || b.Observe }) {
		return nil
	}
	r, first := f.Route(agent), true
	if r.Refusal != nil {
		return nil
	}
	for _, b := range r.Budgets {
		if b.allowance == nil && b.Observe {
			continue
		} else if first {
			allowance, first = slices.Clone(b.allowance), false
		}
		for i, c := range allowance {
			allowance[i].Amount = min(c.Amount, ledger.AmountIn(b.allowance, c.Unit))
		}
	}
	return slices.DeleteFunc(allowance, func(c ledger.Charge) bool { return c.Amount == 0 })
}

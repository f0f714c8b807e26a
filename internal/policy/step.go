package policy

import "irbudget.dev/irbudget/ledgerd/ledger"

// Step returns the limits that a budget, or an agent's share of it, has today.
// A holder that is neither has none.
func (f *Forest) Step(holder ledger.Holder) ledger.Step {
	b := f.byID[holder.Budget]
	switch {
	case b == nil:
		return ledger.Step{Holder: holder}
	case holder.Agent == "":
		return ledger.Step{Holder: holder, Limits: f.spellings.extend(b.Limits), Observe: b.Observe}
	}
	return ledger.Step{Holder: holder, Limits: f.spellings.extend(b.agentLimits), Observe: b.Observe}
}

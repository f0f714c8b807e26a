package doctor

import ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"

// faults reports what is wrong with a tenant's ledger. A fault's message includes its remedy.
func (p *Patient) faults(tree *ledgerv1.Tree) {
	for _, fault := range tree.Faults {
		p.add(Problem, fault.Code, tree.Tenant, fault.Message, "The ledger of %s has a fault (%s).", tree.Tenant, fault.Code)
	}
}

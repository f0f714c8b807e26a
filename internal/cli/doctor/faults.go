package doctor

import ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"

// checkFaults reports what is wrong with a tenant's ledger. A fault's message includes its remedy.
func (c *Checker) checkFaults(tree *ledgerv1.Tree) {
	for _, fault := range tree.Faults {
		c.add(Problem, fault.Code, tree.Tenant, fault.Message, "The ledger of %s has a fault (%s).", tree.Tenant, fault.Code)
	}
}

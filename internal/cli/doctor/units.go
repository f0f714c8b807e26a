package doctor

import (
	"context"
	"fmt"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/policy"
)

// checkUnits reports the budgets and the open exceptions of a tree that name a unit which no class charges in.
func (c *Checker) checkUnits(ctx context.Context, tree *ledgerv1.Tree) {
	if len(tree.Budgets) == 0 {
		return
	}
	if c.charged == nil {
		// Whoever may read a namespace's budgets may list the classes.
		listed, err := c.Ledger.ListClasses(ctx, &ledgerv1.ListClassesRequest{Namespace: tree.Budgets[0].Status.Namespace})
		if err != nil {
			c.unchecked(tree.Tenant, "the units of "+tree.Tenant, c.Explain(err))
			return
		}
		c.charged = new(policy.NewRegistry(listed.Classes, nil).Units())
	}
	for _, budget := range tree.Budgets {
		c.unchargedUnits("budget", budget.Status.Namespace, budget.Status.Name, budget.UnchargedUnits)
	}
	for _, status := range tree.Exceptions {
		if status.Phase != string(v1alpha1.Pending) && status.Phase != "Active" {
			continue
		}
		source := status.Exception
		c.unchargedUnits("exception", source.Namespace, source.Name, c.charged.Uncharged(policy.DecodeException(source).Units))
	}
}

func (c *Checker) unchargedUnits(kind, namespace, name string, units []string) {
	if !c.covers(namespace) {
		return
	}
	for _, unit := range units {
		subject := fmt.Sprintf("The %s %s/%s names the unit %s", kind, namespace, name, unit)
		spelling := c.charged.OtherSpelling(unit)
		if spelling == "" {
			c.add(Warning, "UnitNotCharged", namespace, "Correct the unit, or apply a class that charges in it.",
				"%s, which no class charges in.", subject)
			continue
		}
		fix := "Case matters. Write unit: " + spelling + "."
		if kind == "exception" {
			fix = "Case matters. Replace the exception with one that has unit: " + spelling + "."
		}
		c.add(Problem, "UnitMisspelled", namespace, fix, "%s, but classes charge in %s.", subject, spelling)
	}
}

package doctor

import (
	"context"
	"fmt"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/policy"
)

// units reports the budgets and the open exceptions of a tree that name a unit which no class charges in.
func (p *Patient) units(ctx context.Context, tree *ledgerv1.Tree) {
	if len(tree.Budgets) == 0 {
		return
	}
	if p.charged == nil {
		// Whoever may read a namespace's budgets may list the classes.
		listed, err := p.Ledger.ListClasses(ctx, &ledgerv1.ListClassesRequest{Namespace: tree.Budgets[0].Status.Namespace})
		if err != nil {
			p.unchecked(tree.Tenant, "the units of "+tree.Tenant, p.Explain(err))
			return
		}
		p.charged = new(policy.NewRegistry(listed.Classes, nil).Units())
	}
	for _, budget := range tree.Budgets {
		p.unchargedUnits("budget", budget.Status.Namespace, budget.Status.Name, budget.UnchargedUnits)
	}
	for _, status := range tree.Exceptions {
		if status.Phase != string(v1alpha1.Pending) && status.Phase != "Active" {
			continue
		}
		source := status.Exception
		p.unchargedUnits("exception", source.Namespace, source.Name, p.charged.Uncharged(policy.DecodeException(source).Units))
	}
}

func (p *Patient) unchargedUnits(kind, namespace, name string, units []string) {
	if !p.covers(namespace) {
		return
	}
	for _, unit := range units {
		subject := fmt.Sprintf("The %s %s/%s names the unit %s", kind, namespace, name, unit)
		spelling := p.charged.OtherSpelling(unit)
		if spelling == "" {
			p.add(Warning, "UnitNotCharged", namespace, "Correct the unit, or apply a class that charges in it.",
				"%s, which no class charges in.", subject)
			continue
		}
		fix := "Case matters. Write unit: " + spelling + "."
		if kind == "exception" {
			fix = "Case matters. Replace the exception with one that has unit: " + spelling + "."
		}
		p.add(Problem, "UnitMisspelled", namespace, fix, "%s, but classes charge in %s.", subject, spelling)
	}
}

package cli

import (
	"context"
	"slices"
	"time"

	"github.com/spf13/cobra"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

const completionTimeout = 5 * time.Second

// complete offers names from the trees that the user may read. A failure offers none.
func (t *target) complete(names func(tree *ledgerv1.Tree, namespace string) []string) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) (all []string, _ cobra.ShellCompDirective) {
		ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
		defer cancel()
		if ledger, err := t.operator(ctx); err == nil && len(args) == 0 {
			namespace, _ := t.namespace(ctx)
			resp, _ := ledger.Describe(ctx, &ledgerv1.DescribeRequest{})
			for _, tree := range resp.GetTrees() {
				all = append(all, names(tree, namespace)...)
			}
		}
		slices.Sort(all)
		return slices.Compact(all), cobra.ShellCompDirectiveNoFileComp
	}
}

func namespaceNames(tree *ledgerv1.Tree, _ string) (names []string) {
	for _, b := range tree.Budgets {
		names = append(names, b.Status.Namespace)
	}
	return names
}

func budgetNames(tree *ledgerv1.Tree, namespace string) (names []string) {
	for _, b := range tree.Budgets {
		if b.Status.Namespace == namespace {
			names = append(names, b.Status.Name)
		}
	}
	return names
}

func exceptionNames(tree *ledgerv1.Tree, namespace string) (names []string) {
	for _, e := range tree.Exceptions {
		if e.Exception.Namespace == namespace {
			names = append(names, e.Exception.Name)
		}
	}
	return names
}

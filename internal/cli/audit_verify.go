package cli

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"sigs.k8s.io/controller-runtime/pkg/client"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/audit"
)

// verifyAll checks the hash chain of each journal, and prints the results.
func (a *auditOptions) verifyAll(cmd *cobra.Command, ledger operator, cursors []*ledgerv1.ListEventsRequest, output format) error {
	ctx := cmd.Context()
	results := []audit.Verification{}
	for _, cursor := range cursors {
		// The heads come first, so that the journal cannot be behind them.
		resp, err := ledger.Describe(ctx, &ledgerv1.DescribeRequest{Namespace: cmp.Or(cursor.Namespace, cursor.Tenant)})
		if err != nil {
			return err
		}
		if len(resp.Trees) == 0 {
			return fmt.Errorf("the namespace %s has no journal", cursor.Namespace)
		}
		heads, err := a.heads(ctx, resp.Trees[0])
		if err != nil {
			return err
		}
		result, err := audit.Verify(ctx, ledger, resp.Trees[0].Tenant, heads)
		if err != nil {
			return err
		}
		results = append(results, result)
	}
	var failed error
	for _, r := range results {
		if r.Problem != "" {
			failed = errReported
		}
		if output != formatJSON {
			printVerification(cmd, r)
		}
	}
	if output == formatJSON {
		return cmp.Or(printJSON(cmd, results), failed)
	}
	return failed
}

func printVerification(cmd *cobra.Command, r audit.Verification) {
	if r.Problem != "" {
		cmd.PrintErrf("%s: FAILED: %s\n", r.Tenant, r.Problem)
		return
	}
	heads := count(r.Heads, "known head", "known heads")
	cmd.Printf("%s: records %d to %d verify, and contain %s; the head is %s\n", r.Tenant, r.First, r.Last, heads, r.Head)
}

// heads returns the positions that the chain must contain, keyed by where each one comes from.
func (a *auditOptions) heads(ctx context.Context, tree *ledgerv1.Tree) (map[string]*ledgerv1.Position, error) {
	heads := map[string]*ledgerv1.Position{}
	if a.head != "" {
		number, hash, _ := strings.Cut(a.head, ":")
		position, err := strconv.ParseUint(number, 10, 64)
		if err != nil || len(hash) != 64 {
			return nil, usage("--head must be POSITION:HASH, as --verify prints it")
		}
		heads["--head"] = &ledgerv1.Position{Position: position, Hash: strings.ToLower(hash)}
	}
	if a.from.admin != "" {
		heads["the ledger"] = tree.Head
		return heads, nil
	}
	cluster, _, err := a.from.cluster()
	if err != nil {
		return nil, err
	}
	var budgets v1alpha1.RiskBudgetList
	err = cluster.List(ctx, &budgets, client.InNamespace(tree.Tenant))
	for _, b := range budgets.Items {
		// Only the root budget's status has an up-to-date head.
		if at := b.Status.Ledger; at != nil && at.Tenant == tree.Tenant && b.Spec.Parent == nil {
			heads["the status of "+b.Name] = &ledgerv1.Position{Position: uint64(at.Position), Hash: at.Hash}
		}
	}
	return heads, err
}

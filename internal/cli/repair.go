package cli

import (
	"context"
	"fmt"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/audit"
)

func repairCommand() *cobra.Command {
	var to target
	var req ledgerv1.RepairRequest
	cmd := &cobra.Command{
		Use:   "repair",
		Short: "List the faults of a tenant's ledger, or mend its clock or its totals",
		Long: "List the faults in the ledger of the tenant that a namespace is in. Only --clock and --totals change anything.\n" +
			"Before --clock, make sure that the ledger's machine has the right time. --totals replays the journal, which can take minutes.",
		Example: "  irbudget repair -n procurement\n  irbudget repair -n procurement --totals --dry-run",
		Args:    cobra.NoArgs,
	}
	to.flags(cmd)
	flags := cmd.Flags()
	flags.BoolVar(&req.Clock, "clock", false, "take the ledger's clock to be right, and set the tenant's time to it")
	flags.BoolVar(&req.Totals, "totals", false, "add the totals up again from the journal")
	flags.BoolVar(&req.DryRun, "dry-run", false, "say what --clock or --totals would change, and change nothing")
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx := cmd.Context()
		namespace, err := to.namespace(ctx)
		if err != nil {
			return err
		}
		ledger, err := to.operator(ctx)
		if err != nil {
			return err
		}
		req.Namespace = namespace
		req.User = localUser()
		mends := req.Clock || req.Totals
		var resp *ledgerv1.RepairResponse
		if mends {
			resp, err = ledger.Repair(ctx, &req)
		} else {
			resp, err = listFaults(ctx, ledger, namespace)
		}
		if err != nil {
			return explained(err)
		}
		if *output == formatJSON {
			cmd.Println(encodeMessage(resp, true))
			return nil
		}
		if err := printChanges(cmd, &req, resp); err != nil {
			return err
		}
		// The reply has the faults from before the repair, which need not have mended them all.
		if mends && !req.DryRun {
			resp, err = listFaults(ctx, ledger, namespace)
			if err != nil {
				cmd.PrintErrln("The repair is done, but the remaining faults cannot be listed:", explained(err))
				return nil
			}
		}
		printFaults(cmd, resp)
		return nil
	}
	return cmd
}

// listFaults asks for an empty repair first, which a ledger too old to know of faults refuses.
// Whoever may not repair gets them from the tree.
func listFaults(ctx context.Context, ledger operator, namespace string) (*ledgerv1.RepairResponse, error) {
	listed, err := ledger.Repair(ctx, &ledgerv1.RepairRequest{Namespace: namespace, DryRun: true})
	if connect.CodeOf(err) != connect.CodePermissionDenied {
		return listed, err
	}
	resp, err := ledger.Describe(ctx, &ledgerv1.DescribeRequest{Namespace: namespace})
	if err != nil {
		return nil, err
	}
	if len(resp.Trees) == 0 {
		return nil, fmt.Errorf("the ledger has nothing of the namespace %s", namespace)
	}
	return &ledgerv1.RepairResponse{Tenant: resp.Trees[0].Tenant, Faults: resp.Trees[0].Faults}, nil
}

func printFaults(cmd *cobra.Command, resp *ledgerv1.RepairResponse) {
	if len(resp.Faults) == 0 {
		cmd.Printf("The ledger of %s reports no fault.\n", resp.Tenant)
	}
	for _, fault := range resp.Faults {
		cmd.Printf("The ledger of %s has a fault (%s): %s\n", resp.Tenant, fault.Code, audit.Printable(fault.Message))
	}
}

// printChanges prints nothing unless the request asks for a repair.
func printChanges(cmd *cobra.Command, req *ledgerv1.RepairRequest, resp *ledgerv1.RepairResponse) error {
	moved, changed := "moved", "changed"
	if req.DryRun {
		moved, changed = "would move", "would change"
	}
	by := resp.ClockMoved.AsDuration()
	switch {
	case !req.Clock:
	case by == 0:
		cmd.Println("The tenant's time agrees with the clock.")
	case by < 0:
		cmd.Printf("The tenant's time %s back by %s.\n", moved, inDays(-by))
	default:
		cmd.Printf("The tenant's time %s forward by %s.\n", moved, inDays(by))
	}

	if resp.AccountsChanged == 0 {
		if req.Totals {
			cmd.Println("The totals agree with the journal.")
		}
		return nil
	}
	cmd.Printf("The totals of %s %s:\n", count(int(resp.AccountsChanged), "account", "accounts"), changed)
	rows := [][]string{{"BUDGET", "AGENT", "UNIT", "BEFORE", "AFTER"}}
	for _, a := range resp.Accounts {
		rows = append(rows, []string{a.Budget, a.Agent, a.Unit, a.Before, a.After})
	}
	if err := printTable(cmd, rows); err != nil {
		return err
	}
	if omitted := int(resp.AccountsChanged) - len(resp.Accounts); omitted > 0 {
		cmd.Printf("and %d more\n", omitted)
	}
	return nil
}

// inDays writes 8760h as 365d, and leaves out what is under a second.
func inDays(d time.Duration) string {
	const day = 24 * time.Hour
	d = d.Round(time.Second)
	if d < day {
		return d.String()
	}
	return fmt.Sprintf("%dd %s", d/day, d%day)
}

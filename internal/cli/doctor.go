package cli

import (
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"irbudget.dev/irbudget/internal/audit"
	"irbudget.dev/irbudget/internal/cli/doctor"
)

func doctorCommand() *cobra.Command {
	var from target
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Find ungoverned or stale pods, unbudgeted units and a ledger that is away",
		Args:  cobra.NoArgs,
		Long:  "Find what keeps budgets from working, and say how to fix it. It exits 1 if there is a problem; a warning does not count.",
	}
	from.flags(cmd)
	from.allFlag(cmd)
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		findings, err := runChecks(cmd.Context(), &from)
		if err != nil {
			return err
		}
		healthy := !slices.ContainsFunc(findings, func(f doctor.Finding) bool { return f.Level == doctor.Problem })
		if *output == formatJSON {
			err = printJSON(cmd, struct {
				Healthy  bool             `json:"healthy"`
				Findings []doctor.Finding `json:"findings"`
			}{healthy, findings})
		} else {
			for _, f := range findings {
				cmd.Printf("%-8s %s\n", f.Level, audit.Printable(f.Message))
				if f.Fix != "" {
					cmd.Printf("%-8s %s\n", "", audit.Printable(f.Fix))
				}
			}
		}
		if err == nil && !healthy {
			return errReported
		}
		return err
	}
	return cmd
}

// runChecks connects to the target and checks it. A ledger that cannot be reached is a finding, and not an error.
func runChecks(ctx context.Context, from *target) ([]doctor.Finding, error) {
	namespace, errLedger := from.scope(ctx)
	if errors.As(errLedger, new(usageError)) {
		return nil, errLedger
	}
	checker := doctor.Checker{Namespace: namespace, Explain: explained}
	if from.admin == "" {
		cluster, _, err := from.cluster()
		if err != nil {
			return nil, err
		}
		checker.Cluster = cluster
	}
	// A cluster's ledger may answer even if the kubeconfig gave no namespace. A local one has already failed to.
	if errLedger == nil || checker.Cluster != nil {
		checker.Ledger, errLedger = from.operator(ctx)
	}
	checker.Unreachable = errLedger
	checker.SidecarImage = from.sidecarImage
	return checker.Run(ctx), nil
}

package cli

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"irbudget.dev/irbudget/internal/audit"
	"irbudget.dev/irbudget/internal/cli/doctor"
)

func doctorCommand() *cobra.Command {
	var from target
	cmd := &cobra.Command{
		Use: "doctor", Short: "Find ungoverned or stale pods, unbudgeted units and a ledger that is away", Args: cobra.NoArgs,
		Long: "Find what keeps budgets from working, and say how to fix it. It exits 1 if there is a problem; a warning does not count.",
	}
	from.flags(cmd)
	from.allFlag(cmd)
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx := cmd.Context()
		var patient doctor.Patient
		var err error
		if patient.Namespace, err = from.scope(ctx); errors.As(err, new(usageError)) {
			return err
		}
		if from.admin == "" {
			if patient.Cluster, _, err = from.cluster(); err != nil {
				return err
			}
		}
		if err == nil {
			patient.Ledger, err = from.operator(ctx)
		}
		patient.Unreachable, patient.SidecarImage, patient.Explain = err, from.sidecarImage, explained
		findings := patient.Examine(ctx)
		healthy := !slices.ContainsFunc(findings, func(f doctor.Finding) bool { return f.Level == doctor.Problem })
		if *output == formatJSON {
			err = printJSON(cmd, struct {
				Healthy  bool             `json:"healthy"`
				Findings []doctor.Finding `json:"findings"`
			}{healthy, findings})
		} else {
			err = nil
			for _, f := range findings {
				if cmd.Printf("%-8s %s\n", f.Level, audit.Printable(f.Message)); f.Fix != "" {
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

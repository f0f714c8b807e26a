package cli

import (
	"github.com/spf13/cobra"

	"irbudget.dev/irbudget/internal/manifest"
)

type checkReport struct {
	Valid      bool               `json:"valid"`
	Budgets    int                `json:"budgets"`
	Classes    int                `json:"classes"`
	Exceptions int                `json:"exceptions"`
	Errors     []manifest.Finding `json:"errors"`
	Warnings   []manifest.Finding `json:"warnings"`
}

func checkCommand() *cobra.Command {
	var source policySource
	cmd := &cobra.Command{
		Use:     "check -f PATH",
		Short:   "Validate policy files as the webhook does",
		Long:    "Validate policy files as the webhook does. Exits 1 with the file, line, field and cause of each fault.",
		Example: "  irbudget check -f policy/\n  kustomize build . | irbudget check -f - -o json",
		Args:    cobra.NoArgs,
	}
	source.flags(cmd, true)
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		p, err := source.read(cmd.InOrStdin())
		if p == nil {
			p = &manifest.Policy{Errors: []manifest.Finding{{Message: err.Error()}}}
		}
		report := checkReport{
			Valid:      len(p.Errors) == 0,
			Budgets:    len(p.Budgets),
			Classes:    len(p.Classes),
			Exceptions: len(p.Exceptions),
			Errors:     append([]manifest.Finding{}, p.Errors...),
			Warnings:   append([]manifest.Finding{}, p.Warnings...),
		}
		if *output != formatJSON {
			report.print(cmd)
		} else if err := printJSON(cmd, report); err != nil {
			return err
		}
		if !report.Valid {
			return errReported
		}
		return nil
	}
	return cmd
}

func (r checkReport) print(cmd *cobra.Command) {
	for _, f := range r.Errors {
		cmd.PrintErrln(f)
	}
	for _, f := range r.Warnings {
		cmd.PrintErrln("warning:", f)
	}
	if r.Valid {
		budgets := count(r.Budgets, "budget", "budgets")
		classes := count(r.Classes, "class", "classes")
		exceptions := count(r.Exceptions, "exception", "exceptions")
		cmd.Printf("ok: %s, %s, %s\n", budgets, classes, exceptions)
	}
}

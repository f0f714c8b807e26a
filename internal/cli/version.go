package cli

import (
	"context"

	"github.com/spf13/cobra"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/version"
)

func versionCommand() *cobra.Command {
	var from target
	var clientOnly bool
	cmd := &cobra.Command{
		Use:   "version",
		Short: "Print the version of this command, and of the ledger if it can be reached",
		Args:  cobra.NoArgs,
	}
	from.flags(cmd)
	cmd.Flags().BoolVar(&clientOnly, "client", false, "do not ask the ledger")
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var resp *ledgerv1.GetVersionResponse
		if !clientOnly {
			var err error
			resp, err = ledgerVersion(cmd.Context(), &from)
			if err != nil {
				cmd.PrintErrln("the ledger's version is unknown:", explained(err))
			}
		}
		if *output == formatJSON {
			return printJSON(cmd, struct {
				Client string `json:"client"`
				Ledger string `json:"ledger,omitempty"`
			}{version.String(), resp.GetVersion()})
		}
		cmd.Println("client", version.String())
		if resp != nil {
			cmd.Println("ledger", resp.Version)
		}
		return nil
	}
	return cmd
}

func ledgerVersion(ctx context.Context, from *target) (*ledgerv1.GetVersionResponse, error) {
	ledger, err := from.operator(ctx)
	if err != nil {
		return nil, err
	}
	return ledger.GetVersion(ctx, &ledgerv1.GetVersionRequest{})
}

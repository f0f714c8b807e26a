package cli

import (
	"github.com/spf13/cobra"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/version"
)

func versionCommand() *cobra.Command {
	var from target
	var alone bool
	cmd := &cobra.Command{Use: "version", Short: "Print the version of this command, and of the ledger if it can be reached", Args: cobra.NoArgs}
	from.flags(cmd)
	cmd.Flags().BoolVar(&alone, "client", false, "do not ask the ledger")
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		var resp *ledgerv1.GetVersionResponse
		if !alone {
			var ledger operator
			if ledger, err = from.operator(cmd.Context()); err == nil {
				resp, err = ledger.GetVersion(cmd.Context(), &ledgerv1.GetVersionRequest{})
			}
		}
		if err != nil {
			cmd.PrintErrln("the ledger's version is unknown:", explained(err))
		}
		if *output == formatJSON {
			return printJSON(cmd, struct {
				Client string `json:"client"`
				Ledger string `json:"ledger,omitempty"`
			}{version.String(), resp.GetVersion()})
		}
		if cmd.Println("client", version.String()); resp != nil {
			cmd.Println("ledger", resp.Version)
		}
		return nil
	}
	return cmd
}

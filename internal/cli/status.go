package cli

import (
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

const watchEvery = 2 * time.Second

func statusCommand() *cobra.Command {
	var from target
	var watch bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Draw the tree of budgets, with what is used and when room returns",
		Args:  cobra.NoArgs,
		Long:  "Draw the tree of budgets that a namespace is in, as far as you may read it. With -A it draws every tree, without top spenders.",
	}
	from.flags(cmd)
	from.allFlag(cmd)
	cmd.Flags().BoolVarP(&watch, "watch", "w", false, "draw it again when it changes")
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx := cmd.Context()
		namespace, err := from.scope(ctx)
		if err != nil {
			return err
		}
		ledger, err := from.operator(ctx)
		if err != nil {
			return err
		}
		file, isFile := cmd.OutOrStdout().(*os.File)
		redraws := watch && isFile && term.IsTerminal(int(file.Fd()))
		last := ""
		for {
			resp, err := ledger.Describe(ctx, &ledgerv1.DescribeRequest{Namespace: namespace})
			text := drawTrees(resp.GetTrees(), namespace)
			switch {
			case ctx.Err() != nil:
				return nil //nolint:nilerr // it was asked to stop
			case err != nil && (last == "" || !isTransient(err)):
				return explained(err)
			case err != nil:
				cmd.PrintErrln(explained(err))
				text = " " // No drawing equals this, so the next answer is drawn.
			case text == last:
				// Nothing has changed.
			case *output == formatJSON:
				cmd.Println(encodeMessage(resp, !watch))
			case redraws:
				cmd.Print("\x1b[H\x1b[2J", text)
			case last != "":
				cmd.Print("\n", text)
			default:
				cmd.Print(text)
			}
			last = text
			if !watch || !pause(ctx, watchEvery) {
				return nil
			}
		}
	}
	return cmd
}

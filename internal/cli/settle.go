package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"irbudget.dev/irbudget/internal/cli/receipts"
)

// maxCorrectionBytes is the ledger's limit on the reason for a correction.
const maxCorrectionBytes = 1000

func settleCommand() *cobra.Command {
	var to target
	var paths []string
	var s settler
	cmd := &cobra.Command{
		Use:   "settle FILE...",
		Short: "Replace charges with the losses that were finally realized",
		Long: "Replace charges with the losses that were finally realized, even where those are higher.\n" +
			"A file is JSON Lines or CSV, with receipt and loss, and class and unit where those are in doubt.\n" +
			"Every row is checked first, and nothing is booked if one has a fault. An unknown receipt fails only its own row.\n" +
			"Running it again with the same files changes nothing.",
		Example: "  irbudget settle -n procurement march.csv --dry-run\n" +
			"  irbudget settle -n procurement fixed.csv --correct 'March was booked in cents'\n" +
			"  echo '{\"receipt\": \"ord_7\", \"loss\": 1200}' | irbudget settle --admin 127.0.0.1:7420 -",
	}
	to.flags(cmd)
	flags := cmd.Flags()
	flags.StringArrayVarP(&paths, "filename", "f", nil, "a file, if it is not an argument; may repeat")
	flags.BoolVar(&s.dryRun, "dry-run", false, "show what each row would do, and book nothing")
	flags.BoolVar(&s.allowLargeLosses, "allow-large-losses", false, "book a loss even if it is more than twice its call's value")
	flags.StringVar(&s.correction, "correct", "", "replace earlier settlements, and keep this `reason` in the journal")
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		s.correction = strings.TrimSpace(s.correction)
		if flags.Changed("correct") && (s.correction == "" || len(s.correction) > maxCorrectionBytes) {
			return usage("--correct needs a reason, of at most %d bytes", maxCorrectionBytes)
		}
		var entries []*settleEntry
		err := eachReceipt(cmd, append(paths, args...), func(file string, row receipts.Row) {
			entries = append(entries, newSettleEntry(file, row))
		})
		if err != nil {
			return err
		}
		s.namespace, err = to.namespace(ctx)
		if err != nil {
			return err
		}
		s.ledger, err = to.operator(ctx)
		if err != nil {
			return err
		}
		report, err := s.settle(ctx, entries)
		if err != nil {
			return err
		}
		if *output == formatJSON {
			err = printJSON(cmd, report)
		} else {
			err = report.print(cmd)
		}
		if err == nil && report.Failed > 0 {
			return errReported
		}
		return err
	}
	return cmd
}

func eachReceipt(cmd *cobra.Command, paths []string, visit func(file string, row receipts.Row)) error {
	if len(paths) == 0 {
		return usage("give a file of receipts, or - for standard input")
	}
	for _, path := range paths {
		text, err := readText(path, cmd.InOrStdin())
		if err != nil {
			return err
		}
		rows, err := receipts.Parse(text)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		for _, row := range rows {
			visit(path, row)
		}
	}
	return nil
}

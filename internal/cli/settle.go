package cli

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/receipts"
)

type settleReport struct {
	Settled  int           `json:"settled"`
	Repeated int           `json:"repeated"`
	Failed   int           `json:"failed"`
	Results  []settleEntry `json:"results"`
}

type settleEntry struct {
	File    string `json:"file"`
	Line    int    `json:"line"`
	Receipt string `json:"receipt"`
	Class   string `json:"class,omitempty"`
	Unit    string `json:"unit,omitempty"`
	Value   string `json:"value,omitempty"`
	Charge  string `json:"charge,omitempty"`
	Loss    string `json:"loss"`
	Repeat  bool   `json:"repeat,omitempty"`
	Error   string `json:"error,omitempty"`
}

func settleCommand() *cobra.Command {
	var to target
	var paths []string
	cmd := &cobra.Command{
		Use:   "settle FILE...",
		Short: "Replace charges with the losses that were finally realized",
		Long: "Replace charges with the losses that were finally realized, even where those are higher.\n" +
			"A file is JSON Lines or CSV, with receipt and loss, and class and unit where those are in doubt.\n" +
			"Nothing is booked if a file has a fault, and settling twice changes nothing.",
		Example: "  irbudget settle -n procurement march.csv\n  echo '{\"receipt\": \"ord_7\", \"loss\": 1200}' | irbudget settle --admin 127.0.0.1:7420 -",
	}
	to.flags(cmd)
	cmd.Flags().StringArrayVarP(&paths, "filename", "f", nil, "a file, if it is not an argument; may repeat")
	output := outputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var report settleReport
		err := eachReceipt(cmd, append(paths, args...), func(file string, row receipts.Row) {
			report.Results = append(report.Results, settleEntry{File: file, Line: row.Line, Receipt: row.Receipt, Class: row.Class, Unit: row.Unit, Loss: row.Loss.String()})
		})
		if err == nil {
			err = report.book(cmd, &to)
		}
		if err != nil {
			return err
		}
		if *output == formatJSON {
			err = printJSON(cmd, report)
		} else {
			report.print(cmd)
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

func (r *settleReport) book(cmd *cobra.Command, to *target) error {
	namespace, err := to.namespace(cmd.Context())
	if err != nil {
		return err
	}
	ledger, err := to.operator(cmd.Context())
	if err != nil {
		return err
	}
	for entries := range slices.Chunk(r.Results, 500) {
		req := &ledgerv1.SettleRequest{Namespace: namespace}
		for _, e := range entries {
			req.Settlements = append(req.Settlements, &ledgerv1.Settlement{Receipt: e.Receipt, Class: e.Class, Unit: e.Unit, Loss: e.Loss})
		}
		resp, err := ledger.Settle(cmd.Context(), req)
		if err != nil {
			return explained(err)
		}
		for i, result := range resp.Results {
			e := &entries[i]
			if e.Error = result.Error; e.Error != "" {
				r.Failed++
				continue
			}
			e.Class, e.Unit, e.Value, e.Charge, e.Repeat = result.Class, result.Unit, result.Value, result.Charge, result.Repeat
			if e.Repeat {
				r.Repeated++
			} else {
				r.Settled++
			}
		}
	}
	return nil
}

func (r *settleReport) print(cmd *cobra.Command) {
	for _, e := range r.Results {
		if e.Error != "" {
			cmd.PrintErrf("%s:%d: %q: %s\n", e.File, e.Line, e.Receipt, e.Error)
		}
	}
	cmd.Printf("%d settled, %d settled before, %d failed\n", r.Settled, r.Repeated, r.Failed)
}

package cli

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/audit"
	"irbudget.dev/irbudget/internal/cli/receipts"
)

// These name why a row is not booked. All but the last are the ledger's.
const (
	codeNoReceipt      = "NoReceipt"
	codeWrongUnit      = "WrongUnit"
	codeLossTooLarge   = "LossTooLarge"
	codeAlreadySettled = "AlreadySettled"
	codeGivenTwice     = "GivenTwice"
	codeWithheld       = "Withheld"
)

// settleReport counts each row as settled, repeated or failed. In a dry run, it counts what each row by itself would be.
type settleReport struct {
	Settled  int `json:"settled"`
	Repeated int `json:"repeated"`
	Failed   int `json:"failed"`
	// Corrected counts the settled rows that replace an earlier settlement.
	Corrected int  `json:"corrected"`
	DryRun    bool `json:"dryRun"`
	// Refused says that one row's fault keeps all rows from being booked.
	Refused bool           `json:"refused"`
	Results []*settleEntry `json:"results"`
}

type settleEntry struct {
	File      string `json:"file"`
	Line      int    `json:"line"`
	Receipt   string `json:"receipt"`
	Class     string `json:"class,omitempty"`
	Unit      string `json:"unit,omitempty"`
	Value     string `json:"value,omitempty"`
	Charge    string `json:"charge,omitempty"`
	Loss      string `json:"loss"`
	Repeat    bool   `json:"repeat,omitempty"`
	Corrected bool   `json:"corrected,omitempty"`
	Error     string `json:"error,omitempty"`
	Code      string `json:"code,omitempty"`
	Hint      string `json:"hint,omitempty"`

	row receipts.Row
}

func newSettleEntry(file string, row receipts.Row) *settleEntry {
	return &settleEntry{File: file, Line: row.Line, Receipt: row.Receipt, Class: row.Class, Unit: row.Unit, Loss: row.Loss.String(), row: row}
}

func (e *settleEntry) place() string { return fmt.Sprintf("%s:%d", e.File, e.Line) }

// stopsTheRun is false for an unknown receipt, which says nothing against the rest of the file.
func (e *settleEntry) stopsTheRun() bool { return e.Error != "" && e.Code != codeNoReceipt }

// take records the ledger's answer for the row.
func (e *settleEntry) take(result *ledgerv1.SettlementResult) {
	e.Class = cmp.Or(result.Class, e.Class)
	e.Unit = cmp.Or(result.Unit, e.Unit)
	e.Value = result.Value
	e.Charge = result.Charge
	e.Repeat = result.Repeat
	e.Corrected = result.Corrected
	if result.Error != "" {
		e.fail(result.Code, result.Error)
	}
}

// fail drops the value too, so that calibrate never fits a row that was refused.
func (e *settleEntry) fail(code, message string) {
	e.Code = code
	e.Error = message
	e.Hint = e.hint()
	e.Value, e.Charge = "", ""
	e.Repeat = false
	e.Corrected = false
}

// hint says what to do about the row's code in this command's terms, which the ledger does not know.
func (e *settleEntry) hint() string {
	switch {
	case e.Code == codeLossTooLarge:
		return "if the loss is right, add --allow-large-losses"
	case e.Code == codeAlreadySettled:
		return "to replace that, add --correct REASON"
	case e.Code == codeGivenTwice:
		return "give it one row, with its whole loss"
	case e.Code == codeWrongUnit && e.row.Unit != "":
		return fmt.Sprintf("%s says %.63q, and units are never converted", e.row.UnitSource, e.row.Unit)
	}
	return ""
}

func (r *settleReport) tally() {
	for _, e := range r.Results {
		switch {
		case e.Error != "":
			r.Failed++
		case e.Repeat:
			r.Repeated++
		default:
			r.Settled++
		}
		if e.Corrected {
			r.Corrected++
		}
	}
}

func (r *settleReport) print(cmd *cobra.Command) error {
	if r.DryRun {
		if err := r.printPlan(cmd); err != nil {
			return err
		}
	}
	faults := 0
	for _, e := range r.Results {
		if e.Error == "" || e.Code == codeWithheld {
			continue
		}
		if e.stopsTheRun() {
			faults++
		}
		line := fmt.Sprintf("%s: %q: %s", e.place(), e.Receipt, e.Error)
		if e.Hint != "" {
			line += "; " + e.Hint
		}
		cmd.PrintErrln(audit.Printable(line))
	}

	corrections := ""
	if r.Corrected > 0 {
		corrections = " (" + count(r.Corrected, "correction", "corrections") + ")"
	}
	faulty := count(faults, "row has a fault", "rows have faults")
	switch {
	case r.Refused && r.DryRun:
		cmd.Printf("dry run: nothing would be booked, because %s\n", faulty)
	case r.Refused:
		cmd.Printf("nothing was booked, because %s\n", faulty)
	case r.DryRun:
		cmd.Printf("dry run: %d would be settled%s, %d settled before, %d would fail\n", r.Settled, corrections, r.Repeated, r.Failed)
	default:
		cmd.Printf("%d settled%s, %d settled before, %d failed\n", r.Settled, corrections, r.Repeated, r.Failed)
	}
	return nil
}

func (r *settleReport) printPlan(cmd *cobra.Command) error {
	rows := [][]string{{"ROW", "RECEIPT", "CLASS", "UNIT", "VALUE", "CHARGE", "LOSS", "WOULD"}}
	for _, e := range r.Results {
		action := "settle"
		switch {
		case e.Error != "":
			action = "fail (" + e.Code + ")"
		case e.Repeat:
			action = "change nothing"
		case e.Corrected:
			action = "correct"
		}
		rows = append(rows, []string{e.place(), e.Receipt, e.Class, e.Unit, e.Value, e.Charge, e.Loss, action})
	}
	return printTable(cmd, rows)
}

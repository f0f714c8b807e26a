package audit

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

// formulaStarts are the characters that make a spreadsheet read a cell as a formula.
const formulaStarts = "=+-@＝＋－＠"

// Columns names the cells of Row, line for line. New ones go at the end.
var Columns = []string{
	"time", "tenant", "position", "kind",
	"namespace", "service_account", "pod", "call", "key", "trace",
	"classes", "values", "confidence", "arithmetic",
	"unit", "charge", "other_charges", "budgets",
	"code", "binding_budget", "binding_agent", "limit", "window", "free",
	"message", "forwarded",
	"host", "method", "path", "tool", "count",
	"exception", "by", "receipt", "detail",
}

// Row returns an event as CSV cells, none of which a spreadsheet would take for a formula.
func Row(e *ledgerv1.Event) []string {
	var charge *ledgerv1.Quantity
	var otherCharges []*ledgerv1.Quantity
	if len(e.Charges) > 0 {
		charge, otherCharges = e.Charges[0], e.Charges[1:]
	}
	values := join(e.Valuations, func(v *ledgerv1.Valuation) string { return join(v.Values, exact) })
	denial, refusal := e.Denial, e.Refusal
	row := []string{
		e.Time.AsTime().Format(time.RFC3339Nano), e.Tenant, fmt.Sprint(e.Position), e.Kind,
		e.Namespace, e.ServiceAccount, e.Pod, e.Call, e.Key, e.Trace,
		strings.Join(Classes(e), "; "), values, blankIfZero(e.Confidence), Arithmetic(e),
		charge.GetUnit(), charge.GetAmount(), join(otherCharges, exact), strings.Join(e.Budgets, "; "),
		Code(e), denial.GetBudget(), denial.GetAgent(), denial.GetLimit(), denial.GetWindow(), denial.GetFree(),
		denial.GetMessage(), fmt.Sprint(e.Forwarded),
		refusal.GetHost(), refusal.GetMethod(), refusal.GetPath(), refusal.GetTool(), blankIfZero(float64(refusal.GetCount())),
		e.Exception, e.By, e.Receipt, e.Detail,
	}
	for i, cell := range row {
		row[i] = escapeFormulas(Printable(cell))
	}
	return row
}

func blankIfZero(n float64) string {
	if n == 0 {
		return ""
	}
	return strconv.FormatFloat(n, 'f', -1, 64)
}

// escapeFormulas puts an apostrophe before anything that could start a formula.
// Some spreadsheets start a new cell after each semicolon, so it looks there too.
func escapeFormulas(cell string) string {
	pieces := strings.Split(cell, ";")
	for i, piece := range pieces {
		start := strings.TrimLeft(piece, ` "`)
		if start != "" && strings.ContainsRune(formulaStarts, []rune(start)[0]) {
			pieces[i] = "'" + piece
		}
	}
	return strings.Join(pieces, ";")
}

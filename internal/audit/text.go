package audit

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
)

// Printable escapes what could move a terminal's cursor or turn its text round.
func Printable(s string) string {
	if !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return s
	}
	quoted := strconv.Quote(s)
	return strings.ReplaceAll(quoted[1:len(quoted)-1], `\"`, `"`)
}

func join[T any](items []T, text func(T) string) string {
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = text(item)
	}
	return strings.Join(parts, "; ")
}

func exact(q *ledgerv1.Quantity) string { return q.Amount + " " + q.Unit }

// Arithmetic shows how a denied call's charge came about.
func Arithmetic(e *ledgerv1.Event) string {
	return join(e.Pricings, func(p *ledgerv1.Pricing) string {
		text := fmt.Sprintf("%s: %s %s x %.4f%% unrecovered at confidence %v = %s %[3]s", p.Class, p.Value, p.Unit, 100*p.Share, e.Confidence, p.Charge)
		if p.Note != "" {
			text += " (" + p.Note + ")"
		}
		return text
	})
}

// Summary says in a line what happened, apart from when, to whom and of what kind.
func Summary(e *ledgerv1.Event) string {
	var parts []string
	add := func(prefix, text string) {
		if text != "" {
			parts = append(parts, prefix+text)
		}
	}
	if arithmetic := Arithmetic(e); arithmetic != "" {
		add("", arithmetic)
	} else {
		add("", strings.TrimSpace(strings.Join(Classes(e), ", ")+" "+join(e.Charges, func(q *ledgerv1.Quantity) string { return amount.Known(q.Amount).Short() + " " + q.Unit })))
	}
	if e.Call == "" {
		add("", strings.Join(e.Budgets, ", "))
	}
	if r := e.Refusal; r != nil {
		add("", strings.TrimSpace(fmt.Sprintf("%s: %d x %s %s%s %s", r.Code, r.Count, cmp.Or(r.Method, "a connection to"), r.Host, r.Path, r.Tool)))
	}
	if e.Denial != nil {
		add(e.Denial.Code+": ", e.Denial.Message)
	}
	if e.Forwarded {
		add("", "forwarded all the same")
	}
	if e.Denial.GetException() == "" { // else the message names it
		add("exception ", e.Exception)
	}
	add("receipt ", e.Receipt)
	add("by ", e.By)
	add("", e.Detail)
	add("call ", e.Call)
	if e.Call == "" {
		add("key ", e.Key)
	}
	return strings.Join(parts, "; ")
}

// Columns is the header of Row. New ones go at the end.
var Columns = []string{
	"time", "tenant", "position", "kind", "namespace", "service_account", "pod", "call", "key", "trace", "classes", "values", "confidence", "arithmetic",
	"unit", "charge", "other_charges", "budgets", "code", "binding_budget", "binding_agent", "limit", "window", "free", "message", "forwarded",
	"host", "method", "path", "tool", "count", "exception", "by", "receipt", "detail",
}

// Row is an event as CSV cells, none of which a spreadsheet would take for a formula.
func Row(e *ledgerv1.Event) []string {
	var charge *ledgerv1.Quantity
	var others []*ledgerv1.Quantity
	if len(e.Charges) > 0 {
		charge, others = e.Charges[0], e.Charges[1:]
	}
	number := func(n float64) string {
		if n == 0 {
			return ""
		}
		return strconv.FormatFloat(n, 'f', -1, 64)
	}
	d, r := e.Denial, e.Refusal
	row := []string{
		e.Time.AsTime().Format(time.RFC3339Nano), e.Tenant, fmt.Sprint(e.Position), e.Kind, e.Namespace, e.ServiceAccount, e.Pod, e.Call, e.Key, e.Trace, strings.Join(Classes(e), "; "),
		join(e.Valuations, func(v *ledgerv1.Valuation) string { return join(v.Values, exact) }), number(e.Confidence), Arithmetic(e),
		charge.GetUnit(), charge.GetAmount(), join(others, exact), strings.Join(e.Budgets, "; "), Code(e), d.GetBudget(), d.GetAgent(), d.GetLimit(), d.GetWindow(), d.GetFree(), d.GetMessage(), fmt.Sprint(e.Forwarded),
		r.GetHost(), r.GetMethod(), r.GetPath(), r.GetTool(), number(float64(r.GetCount())), e.Exception, e.By, e.Receipt, e.Detail,
	}
	for i, cell := range row {
		// A spreadsheet that splits at semicolons starts a cell after each.
		pieces := strings.Split(Printable(cell), ";")
		for j, piece := range pieces {
			if start := strings.TrimLeft(piece, ` "`); start != "" && strings.ContainsRune("=+-@＝＋－＠", []rune(start)[0]) {
				pieces[j] = "'" + piece
			}
		}
		row[i] = strings.Join(pieces, ";")
	}
	return row
}

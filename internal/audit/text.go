package audit

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"unicode"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
)

// Printable escapes what could move a terminal's cursor or reverse its text.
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

func short(q *ledgerv1.Quantity) string { return amount.Known(q.Amount).Short() + " " + q.Unit }

// Arithmetic shows how a denied call's charge came about.
func Arithmetic(e *ledgerv1.Event) string {
	return join(e.Pricings, func(p *ledgerv1.Pricing) string {
		text := fmt.Sprintf("%s: %s %s x %.4f%% unrecovered at confidence %v = %s %[3]s",
			p.Class, p.Value, p.Unit, 100*p.Share, e.Confidence, p.Charge)
		if p.Note != "" {
			text += " (" + p.Note + ")"
		}
		return text
	})
}

// Summary describes an event in one line. It leaves out the time, the agent and the kind.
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
		add("", strings.TrimSpace(strings.Join(Classes(e), ", ")+" "+join(e.Charges, short)))
	}
	if e.Call == "" {
		add("", strings.Join(e.Budgets, ", "))
	}
	if r := e.Refusal; r != nil {
		method := cmp.Or(r.Method, "a connection to")
		add("", strings.TrimSpace(fmt.Sprintf("%s: %d x %s %s%s %s", r.Code, r.Count, method, r.Host, r.Path, r.Tool)))
	}
	if e.Denial != nil {
		add(e.Denial.Code+": ", e.Denial.Message)
	}
	if e.Forwarded {
		add("", "forwarded all the same")
	}
	if e.Denial.GetException() == "" { // Otherwise the denial's message names it.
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

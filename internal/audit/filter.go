package audit

import (
	"cmp"
	"slices"
	"strings"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

// Code returns why a call was stopped, or would have been.
func Code(e *ledgerv1.Event) string { return cmp.Or(e.Denial.GetCode(), e.Refusal.GetCode()) }

// Classes lists the classes that an event names.
func Classes(e *ledgerv1.Event) (names []string) {
	if e.Class != "" {
		names = append(names, e.Class)
	}
	for _, v := range e.Valuations {
		if !slices.Contains(names, v.Class) {
			names = append(names, v.Class)
		}
	}
	return names
}

// Passes says whether e fits a filter, which may be nil.
func Passes(f *ledgerv1.EventFilter, e *ledgerv1.Event) bool {
	if f == nil {
		return true
	}
	if len(f.Kinds) > 0 && !slices.Contains(f.Kinds, e.Kind) {
		return false
	}
	if f.Code != "" && !strings.EqualFold(f.Code, Code(e)) {
		return false
	}
	if !fits(f.Budget, e.Budgets...) && f.Budget != e.Denial.GetBudget() {
		return false
	}
	return fits(f.ServiceAccount, e.ServiceAccount) && fits(f.Class, Classes(e)...) && fits(f.Call, e.Call, e.Key, e.Trace)
}

// fits says whether one of the values is the wanted one. If none is wanted, anything fits.
func fits(wanted string, values ...string) bool {
	return wanted == "" || slices.Contains(values, wanted)
}

package sidecar

import (
	"fmt"
	"slices"
	"sync"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/policy"
)

// debt is a value in each unit.
type debt map[string]amount.Amount

// allowance counts what has gone ahead under advisory budgets, until the ledger has heard of it.
type allowance struct {
	mu    sync.Mutex
	owed  debt
	calls int
	// denied says that the ledger's last answer was no, which its absence must not undo.
	denied bool
}

// fullValue prices a call as if nothing could be recovered, since only the ledger knows better.
func fullValue(effects []*ledgerv1.Effect) (debt, error) {
	total := debt{}
	for _, effect := range effects {
		most := debt{}
		for _, v := range effect.Valuations {
			for _, q := range v.Values {
				most[q.Unit] = max(most[q.Unit], amount.Known(q.Amount))
			}
		}
		for unit, value := range most {
			var err error
			if total[unit], err = total[unit].Add(value); err != nil {
				return nil, err
			}
		}
	}
	return total, nil
}

// borrow returns the call's debt, or else the end of a sentence that says why not.
func (a *allowance) borrow(caps []*ledgerv1.Quantity, verdict *classify.Verdict, means payment) (_ debt, refusal string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	value, err := fullValue(verdict.Effects)
	switch {
	case len(caps) == 0:
		return nil, ""
	case a.denied:
		return nil, "; the budget is advisory, but the ledger's last answer was a denial"
	case err != nil, means.capability != "", slices.ContainsFunc(verdict.Classes, func(c *policy.Class) bool { return c.NeedsException }):
		return nil, "; the budget is advisory, but it cannot pay for this call"
	}
	for unit, needed := range value {
		i := slices.IndexFunc(caps, func(q *ledgerv1.Quantity) bool { return q.Unit == unit })
		if i < 0 {
			return nil, "; the budget is advisory, but not in " + unit
		} else if left := amount.Known(caps[i].Amount) - a.owed[unit]; needed > left {
			return nil, fmt.Sprintf("; the budget is advisory, but only %s of this pod's %s %s is left", max(left, 0), caps[i].Amount, unit)
		}
	}
	if a.calls++; a.owed == nil {
		a.owed = debt{}
	}
	for unit, needed := range value {
		a.owed[unit] += needed
	}
	return value, ""
}

func (a *allowance) repay(value debt) {
	if value == nil {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.calls--
	for unit, paid := range value {
		a.owed[unit] -= paid
	}
}

func (a *allowance) inUse() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.calls > 0
}

func (a *allowance) heard(admitted bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.denied = !admitted
}

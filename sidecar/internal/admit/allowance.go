package admit

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/policy"
)

var errNotAdvisory = errors.New("the pod has no allowance")

// debt is an amount in each unit.
type debt map[string]amount.Amount

// allowance counts the calls that have gone ahead under advisory budgets, until the ledger has heard of them.
type allowance struct {
	mu    sync.Mutex
	owed  debt
	calls int
	// lastDenied says that the ledger's last answer was a denial. An outage must not lift it.
	lastDenied bool
}

// borrow takes a call's full value from the allowance, which is at most limits. Its errors are worded for the agent.
func (a *allowance) borrow(limits []*ledgerv1.Quantity, verdict *classify.Verdict, capability string) (debt, error) {
	if len(limits) == 0 {
		return nil, errNotAdvisory
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.lastDenied {
		return nil, errors.New("the ledger's last answer was a denial")
	}

	// Only the ledger can check a capability or an exception.
	needsException := slices.ContainsFunc(verdict.Classes, func(class *policy.Class) bool { return class.NeedsException })
	value, err := fullValue(verdict.Effects)
	if err != nil || capability != "" || needsException {
		return nil, errors.New("it cannot pay for this call")
	}
	if err := a.checkRoom(limits, value); err != nil {
		return nil, err
	}

	if a.owed == nil {
		a.owed = debt{}
	}
	for unit, needed := range value {
		a.owed[unit] += needed
	}
	a.calls++
	return value, nil
}

// checkRoom fails unless value fits in what is left of limits. The caller holds a.mu.
func (a *allowance) checkRoom(limits []*ledgerv1.Quantity, value debt) error {
	for unit, needed := range value {
		i := slices.IndexFunc(limits, func(limit *ledgerv1.Quantity) bool { return limit.Unit == unit })
		if i < 0 {
			return fmt.Errorf("not in %s", unit)
		}
		left := amount.Known(limits[i].Amount) - a.owed[unit]
		if needed > left {
			return fmt.Errorf("only %s of this pod's %s %s is left", max(left, 0), limits[i].Amount, unit)
		}
	}
	return nil
}

// repay gives back what borrow returned. It does nothing for nil.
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

// inUse says whether any call has borrowed and not yet repaid.
func (a *allowance) inUse() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.calls > 0
}

// noteAnswer records the ledger's answer to a reserve.
func (a *allowance) noteAnswer(admitted bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.lastDenied = !admitted
}

// fullValue prices a call as if nothing could be recovered, because only the ledger can work out a lower price.
// An effect that several classes match counts at the highest of their values.
func fullValue(effects []*ledgerv1.Effect) (debt, error) {
	total := debt{}
	for _, effect := range effects {
		highest := debt{}
		for _, valuation := range effect.Valuations {
			for _, value := range valuation.Values {
				highest[value.Unit] = max(highest[value.Unit], amount.Known(value.Amount))
			}
		}
		for unit, value := range highest {
			sum, err := total[unit].Add(value)
			if err != nil {
				return nil, err
			}
			total[unit] = sum
		}
	}
	return total, nil
}

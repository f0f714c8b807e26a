package audit

import (
	"cmp"
	"maps"
	"math"
	"slices"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
)

const topSpenders = 5

// Tally sums up events, which it must be given newest first.
type Tally struct {
	cancelled map[string]bool
	spent     map[spenderKey]spending
	denied    map[denialKey]uint64
}

type spenderKey struct{ agent, unit string }

type spending struct {
	charged amount.Amount
	calls   uint32
}

type denialKey struct {
	namespace, code, unit string
	forwarded             bool
}

// NewTally returns an empty one.
func NewTally() *Tally {
	return &Tally{map[string]bool{}, map[spenderKey]spending{}, map[denialKey]uint64{}}
}

// Add counts an event.
func (t *Tally) Add(e *ledgerv1.Event) {
	if code := Code(e); code != "" {
		t.denied[denialKey{e.Namespace, code, e.Denial.GetUnit(), e.Forwarded}] += max(1, e.Refusal.GetCount())
	}
	if e.Kind == Cancelled {
		t.cancelled[e.Key] = true
	}
	if e.Kind != Admitted || t.cancelled[e.Key] {
		return
	}
	for _, charge := range e.Charges {
		key := spenderKey{e.Namespace + "/" + e.ServiceAccount, charge.Unit}
		old := t.spent[key]
		t.spent[key] = spending{old.charged + min(amount.Known(charge.Amount), amount.Max-old.charged), old.calls + 1}
	}
}

// Activity leaves Since to the caller.
func (t *Tally) Activity() *ledgerv1.Activity {
	a, listed := &ledgerv1.Activity{}, map[string]int{}
	for _, key := range slices.SortedFunc(maps.Keys(t.spent), func(x, y spenderKey) int {
		return cmp.Or(cmp.Compare(x.unit, y.unit), cmp.Compare(t.spent[y].charged, t.spent[x].charged), cmp.Compare(x.agent, y.agent))
	}) {
		if listed[key.unit]++; listed[key.unit] <= topSpenders {
			a.Spenders = append(a.Spenders, &ledgerv1.Spender{Agent: key.agent, Unit: key.unit, Charged: t.spent[key].charged.String(), Calls: t.spent[key].calls})
		}
	}
	for key, calls := range t.denied {
		a.Denials = append(a.Denials, &ledgerv1.DenialCount{Namespace: key.namespace, Code: key.code, Unit: key.unit, Forwarded: key.forwarded, Calls: uint32(min(calls, math.MaxUint32))})
	}
	slices.SortFunc(a.Denials, func(x, y *ledgerv1.DenialCount) int {
		return cmp.Or(cmp.Compare(y.Calls, x.Calls), cmp.Compare(x.Code+x.Namespace+x.Unit, y.Code+y.Namespace+y.Unit))
	})
	return a
}

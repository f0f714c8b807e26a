package audit

import (
	"cmp"
	"maps"
	"math"
	"slices"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
)

// topSpenders is how many agents are listed for each unit.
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

// NewTally returns an empty Tally.
func NewTally() *Tally {
	return &Tally{cancelled: map[string]bool{}, spent: map[spenderKey]spending{}, denied: map[denialKey]uint64{}}
}

// Add counts an event.
func (t *Tally) Add(e *ledgerv1.Event) {
	if code := Code(e); code != "" {
		key := denialKey{namespace: e.Namespace, code: code, unit: e.Denial.GetUnit(), forwarded: e.Forwarded}
		t.denied[key] += max(1, e.Refusal.GetCount())
	}
	if e.Kind == Cancelled {
		t.cancelled[e.Key] = true
	}
	if e.Kind != Admitted || t.cancelled[e.Key] {
		return
	}
	for _, charge := range e.Charges {
		key := spenderKey{agent: e.Namespace + "/" + e.ServiceAccount, unit: charge.Unit}
		total := t.spent[key]
		total.charged += min(amount.Known(charge.Amount), amount.Max-total.charged) // The total stops at amount.Max.
		total.calls++
		t.spent[key] = total
	}
}

// Activity returns the totals so far. The caller fills in Since.
func (t *Tally) Activity() *ledgerv1.Activity {
	return &ledgerv1.Activity{Spenders: t.spenders(), Denials: t.denials()}
}

// spenders lists the agents that were charged most in each unit.
func (t *Tally) spenders() []*ledgerv1.Spender {
	keys := slices.SortedFunc(maps.Keys(t.spent), func(x, y spenderKey) int {
		return cmp.Or(cmp.Compare(x.unit, y.unit), cmp.Compare(t.spent[y].charged, t.spent[x].charged), cmp.Compare(x.agent, y.agent))
	})
	var spenders []*ledgerv1.Spender
	listed := map[string]int{}
	for _, key := range keys {
		if listed[key.unit] == topSpenders {
			continue
		}
		listed[key.unit]++
		total := t.spent[key]
		spenders = append(spenders, &ledgerv1.Spender{Agent: key.agent, Unit: key.unit, Charged: total.charged.String(), Calls: total.calls})
	}
	return spenders
}

// denials lists the counts of denied calls, with the largest first.
func (t *Tally) denials() []*ledgerv1.DenialCount {
	var denials []*ledgerv1.DenialCount
	for key, calls := range t.denied {
		denials = append(denials, &ledgerv1.DenialCount{
			Namespace: key.namespace,
			Code:      key.code,
			Unit:      key.unit,
			Forwarded: key.forwarded,
			Calls:     uint32(min(calls, math.MaxUint32)),
		})
	}
	slices.SortFunc(denials, func(x, y *ledgerv1.DenialCount) int {
		return cmp.Or(cmp.Compare(y.Calls, x.Calls), cmp.Compare(x.Code+x.Namespace+x.Unit, y.Code+y.Namespace+y.Unit))
	})
	return denials
}

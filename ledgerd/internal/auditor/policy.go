package auditor

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

// budget has the fields of a RiskBudget that the simulation sets and the checks need.
type budget struct {
	id         string
	Mode       string
	Frozen     bool
	Parent     *struct{ Name, Namespace string }
	Selector   *struct{ ServiceAccounts []string }
	Limits     []limit
	PerAgent   struct{ Limits []limit }
	Escalation struct{ Limits []limit }
	Portfolio  *struct{}
}

// limit is over a rolling window, or for a lifetime if it has none.
type limit struct{ Unit, Amount, Window string }

func (l limit) span() int64 {
	span, _ := time.ParseDuration(l.Window)
	return int64(span)
}

func (b *budget) parentID() string {
	if b.Parent == nil {
		return ""
	}
	return cmp.Or(b.Parent.Namespace, namespaceOf(b.id)) + "/" + b.Parent.Name
}

func (b *book) setBudgets(sources []*ledgerv1.Budget) {
	b.budgets = map[string]*budget{}
	for _, source := range sources {
		parsed := &budget{id: source.Namespace + "/" + source.Name}
		if err := json.Unmarshal([]byte(source.SpecJson), parsed); err != nil {
			b.find("the budget %s cannot be read: %v", parsed.id, err)
		}
		b.budgets[parsed.id] = parsed
	}
}

// ancestry lists a budget and all above it.
func (b *book) ancestry(id string) (line []*budget) {
	for next := b.budgets[id]; next != nil; next = b.budgets[next.parentID()] {
		line = append(line, next)
	}
	return line
}

// mustPay lists the accounts that an agent's calls are to be charged to.
func (b *book) mustPay(owner string) (holders []holder) {
	namespace, account, _ := strings.Cut(owner, "/")
	for _, id := range slices.Sorted(maps.Keys(b.budgets)) {
		selector := b.budgets[id].Selector
		if namespaceOf(id) != namespace || selector != nil && !slices.Contains(selector.ServiceAccounts, account) {
			continue
		}
		for _, payer := range b.ancestry(id) {
			holders = append(holders, holder{budget: payer.id})
			if len(payer.PerAgent.Limits) > 0 {
				holders = append(holders, holder{payer.id, "serviceaccount/" + owner})
			}
		}
	}
	return holders
}

// enforcedLimits returns the limits that may stop a call on an account.
func (b *book) enforcedLimits(h holder) []limit {
	if h.isEscrow() {
		return b.capabilities[h.agent].limits
	}
	if strings.HasSuffix(h.budget, "/#exceptions") {
		var spec struct{ Amounts []limit }
		_ = json.Unmarshal([]byte(b.exceptions[namespaceOf(h.budget)+"/"+h.agent].GetSource().GetSpecJson()), &spec)
		return spec.Amounts
	}
	id, isAuthority := strings.CutSuffix(h.budget, "#authority")
	switch owner := b.budgets[id]; {
	case owner == nil:
		return nil
	case isAuthority:
		return owner.Escalation.Limits
	case owner.Mode == "Observe":
		return nil
	case h.agent != "":
		return owner.PerAgent.Limits
	default:
		return owner.Limits
	}
}

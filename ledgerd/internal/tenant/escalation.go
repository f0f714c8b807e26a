package tenant

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/internal/charge"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const (
	// gatherFor is how long denials add to a request before its terms are fixed.
	gatherFor = time.Second
	// maxOpenRequests applies to each budget. The last is for any agent and class, so that every denial has one to name.
	maxOpenRequests = 3
	// maxRequestEffects applies to a budget without a rate.
	maxRequestEffects = 100
)

// escalate has a denial open or join a request, at the nearest budget where an exception would help.
func (t *Turn) escalate(call *Call, d *decision) {
	i := slices.IndexFunc(d.route.Budgets, func(b *policy.Budget) bool {
		if b.Escalation == nil {
			return false
		}
		_, helps := t.payersBesideException(b, d)
		return helps
	})
	if i < 0 {
		return
	}
	switch request := t.requestFor(d.route.Budgets[i], call, d); {
	case request == nil:
		d.denial = withNote(d.denial, fmt.Sprintf(
			"no exception was requested, because the tenant has %d requests; an operator can delete old ones", t.config.Capacity.Requests))
	case request.Decision == string(v1alpha1.Pending) && !request.isDeleted():
		d.denial = withException(d.denial, request, "has been requested, so try again once it is approved")
	default:
		d.denial = withException(d.denial, request, "was requested and turned down")
	}
}

// requestFor returns the request that a denial should name, or nil if there is no room for one.
func (t *Turn) requestFor(budget *policy.Budget, call *Call, d *decision) *exception {
	// A rejected request keeps its place until its deadline, or the next denial would ask again.
	open := t.exceptions.selectCurrent(func(e *exception) bool {
		isToBudget := e.Source.Namespace == budget.Namespace && e.terms.Spec.Budget == budget.Name
		return isToBudget && t.now() <= e.DeadlineUnixNanos && !e.wasApproved()
	}, (*exception).deadline)

	for _, e := range open {
		if t.now() < e.GathersUntilUnixNanos {
			return t.joinRequest(budget, e, call, d)
		}
	}
	for _, e := range open {
		if e.terms.Covers(call.Caller.Agent, call.Classes, d.price.Charges) && t.fits([]ledger.Step{e.step()}, d.price.Charges) {
			return e
		}
	}
	if len(open) < maxOpenRequests && t.exceptions.requests < t.config.Capacity.Requests {
		return t.joinRequest(budget, t.newRequest(budget, len(open) == maxOpenRequests-1), call, d)
	}
	if len(open) == 0 {
		return nil
	}
	return open[len(open)-1]
}

// newRequest returns one that asks for nothing yet. It is recorded when a denial joins it.
func (t *Turn) newRequest(budget *policy.Budget, forAnyone bool) *exception {
	spec := v1alpha1.ExceptionAllocationSpec{Budget: budget.Name, ValidFor: budget.Escalation.ValidFor, MaxEffects: new(int32)}
	if !forAnyone {
		spec.Classes, spec.ServiceAccounts = []string{}, []string{}
	}
	name := strings.TrimRight(budget.Name[:min(len(budget.Name), 50)], ".-") + "-" + t.randomName(8)
	state := &journalv1.ExceptionState{
		Source:                &ledgerv1.Exception{Namespace: budget.Namespace, Name: name, RequestedBy: ledgerItself},
		Decision:              string(v1alpha1.Pending),
		GathersUntilUnixNanos: t.now() + int64(gatherFor),
		DeadlineUnixNanos:     t.now() + int64(gatherFor+budget.Escalation.RequestTimeout),
	}
	return &exception{state, policy.CompileException(budget.Namespace, &spec)}
}

// joinRequest widens a request for one more call, within the authority's capacity.
func (t *Turn) joinRequest(budget *policy.Budget, e *exception, call *Call, d *decision) *exception {
	spec := e.terms.Spec.DeepCopy()
	spec.Decision = ""
	mostEffects := maxRequestEffects
	if budget.Escalation.Interval > 0 {
		mostEffects = budget.Escalation.Burst
	}
	hasRoom := int(*spec.MaxEffects) < mostEffects
	if hasRoom {
		*spec.MaxEffects += int32(len(call.Effects))
	}
	spec.Amounts = widenAmounts(e.terms.Amounts, d.price.Charges, hasRoom, budget.Escalation.Limits)
	spec.Classes = widenNames(spec.Classes, call.Classes...)
	spec.ServiceAccounts = widenNames(spec.ServiceAccounts, e.terms.Account(call.Caller.Agent))
	if spec.Reason == "" {
		spec.Reason = fmt.Sprintf("Opened by denials. The first was of %s: %.600s", call.Caller.account(), d.denial.Message)
	}

	encoded, _ := json.Marshal(spec) // It holds only text and integers.
	if string(encoded) != e.Source.SpecJson {
		state := proto.CloneOf(e.ExceptionState)
		state.Source.SpecJson = string(encoded)
		t.recordException(state)
	}
	return t.exceptions.byID[e.id()]
}

// widenAmounts adds a call's charges to what is asked, if add is set, up to the authority's limits.
// The result always covers the call alone.
func widenAmounts(asked, charges []ledger.Charge, add bool, limits []ledger.Limit) (widened []v1alpha1.Quantity) {
	asked = slices.Clone(asked)
	for _, c := range charges {
		sum := charge.In(&asked, c.Unit)
		if add {
			sum.Amount += min(c.Amount, amount.Max-sum.Amount)
		}
		for _, limit := range limits {
			if limit.Unit == c.Unit {
				sum.Amount = min(sum.Amount, limit.Amount)
			}
		}
		sum.Amount = max(sum.Amount, c.Amount)
	}
	for _, c := range asked {
		widened = append(widened, v1alpha1.Quantity{Unit: c.Unit, Amount: v1alpha1.Amount(c.Amount.String())})
	}
	return widened
}

// widenNames adds names to a list. A nil list means any name, and a list that grows too long becomes nil.
func widenNames(list []string, names ...string) []string {
	if list == nil {
		return nil
	}
	list = charge.Union(list, names)
	if len(list) > policy.MaxExceptionNames {
		return nil
	}
	return list
}

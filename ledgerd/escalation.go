package ledgerd

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const (
	// gatherFor is how long denials add to a request before its terms are fixed.
	gatherFor = time.Second
	// maxRequests bounds a budget's open requests. The last is for any agent and
	// class, so that every denial has one to name.
	maxRequests = 3
	// maxRequestEffects applies without a rate.
	maxRequestEffects = 100
)

// escalate has a denial open or join a request, at the nearest budget where an exception would help.
func (t *tenant) escalate(b *journalv1.Batch, a *admission, p *plan) {
	i := slices.IndexFunc(p.route.Budgets, func(top *policy.Budget) bool {
		if top.Escalation == nil {
			return false
		}
		_, helps := t.inPlaceOf(top, p)
		return helps
	})
	if i < 0 {
		return
	}
	top, now := p.route.Budgets[i], t.now()
	// A rejected request keeps its place until its deadline, or the next denial would ask again.
	open := slices.DeleteFunc(slices.Collect(maps.Values(t.current)), func(e *exception) bool {
		return now > e.DeadlineUnixNanos || e.FirstApprovedUnixNanos != 0 || e.Source.Namespace != top.Namespace || e.terms.Spec.Budget != top.Name
	})
	slices.SortFunc(open, byDeadline)
	var request *exception
	if i = slices.IndexFunc(open, func(e *exception) bool { return now < e.GathersUntilUnixNanos }); i >= 0 {
		request = t.join(b, top, open[i], a, p)
	} else if i = slices.IndexFunc(open, func(e *exception) bool {
		return e.terms.Covers(a.caller.Agent, a.classes, p.charges) && t.ledger.Check(&ledger.Path{Steps: []ledger.Step{e.step()}}, p.charges).Admitted
	}); i >= 0 {
		request = open[i]
	} else if len(open) >= maxRequests || t.requests >= maxKnownRequests {
		if len(open) == 0 {
			p.note(fmt.Sprintf("no exception was requested, because the tenant has %d requests; an operator can delete old ones", maxKnownRequests))
			return
		}
		request = open[len(open)-1]
	} else {
		request = t.join(b, top, newRequest(top, now, len(open) == maxRequests-1), a, p)
	}
	if request.Decision == string(v1alpha1.Pending) && (request.Present || !request.WasPresent) {
		p.annotate(request, "the exception "+request.id()+" has been requested, so try again once it is approved")
	} else {
		p.annotate(request, "the exception "+request.id()+" was requested and turned down")
	}
}

func newRequest(top *policy.Budget, now int64, forAnyone bool) *exception {
	spec := v1alpha1.ExceptionAllocationSpec{Budget: top.Name, ValidFor: top.Escalation.ValidFor, MaxEffects: new(int32)}
	if !forAnyone {
		spec.Classes, spec.ServiceAccounts = []string{}, []string{}
	}
	name := strings.TrimRight(top.Name[:min(len(top.Name), 50)], ".-") + "-" + strings.ToLower(rand.Text()[:8])
	return &exception{&journalv1.ExceptionState{
		Source: &ledgerv1.Exception{Namespace: top.Namespace, Name: name, RequestedBy: "irbudget"}, Decision: string(v1alpha1.Pending),
		GathersUntilUnixNanos: now + int64(gatherFor), DeadlineUnixNanos: now + int64(gatherFor+top.Escalation.RequestTimeout),
	}, policy.CompileException(top.Namespace, &spec)}
}

// join widens a request for one more call, within the authority's capacity.
func (t *tenant) join(b *journalv1.Batch, top *policy.Budget, e *exception, a *admission, p *plan) *exception {
	spec, amounts, most := *e.terms.Spec.DeepCopy(), slices.Clone(e.terms.Amounts), maxRequestEffects
	if top.Escalation.Interval > 0 {
		most = top.Escalation.Burst
	}
	hasRoom := int(*spec.MaxEffects) < most
	if hasRoom {
		*spec.MaxEffects += int32(len(a.effects))
	}
	for _, c := range p.charges {
		asked := chargeIn(&amounts, c.Unit)
		if hasRoom {
			asked.Amount += min(c.Amount, amount.Max-asked.Amount)
		}
		for _, limit := range top.Escalation.Limits {
			if limit.Unit == c.Unit {
				asked.Amount = min(asked.Amount, limit.Amount)
			}
		}
		asked.Amount = max(asked.Amount, c.Amount)
	}
	spec.Amounts = nil
	for _, c := range amounts {
		spec.Amounts = append(spec.Amounts, v1alpha1.Quantity{Unit: c.Unit, Amount: v1alpha1.Amount(c.Amount.String())})
	}
	spec.Classes, spec.ServiceAccounts = widen(spec.Classes, a.classes...), widen(spec.ServiceAccounts, e.terms.Account(a.caller.Agent))
	if spec.Decision = ""; spec.Reason == "" {
		spec.Reason = fmt.Sprintf("Opened by denials. The first was of %s/%s: %.600s", a.caller.Namespace, a.caller.ServiceAccount, p.denial.Message)
	}
	encoded, _ := json.Marshal(spec) // it holds only text and integers
	if string(encoded) != e.Source.SpecJson {
		t.changeException(b, e.id(), func(s *journalv1.ExceptionState) {
			s.Source = &ledgerv1.Exception{Namespace: e.Source.Namespace, Name: e.Source.Name, RequestedBy: e.Source.RequestedBy, SpecJson: string(encoded)}
			s.Decision, s.GathersUntilUnixNanos, s.DeadlineUnixNanos = e.Decision, e.GathersUntilUnixNanos, e.DeadlineUnixNanos
		})
	}
	return t.exceptions[e.id()]
}

// widen leaves nil, which means any, as it is, and gives it for a list that grows too long.
func widen(list []string, names ...string) []string {
	for _, name := range names {
		if list != nil && !slices.Contains(list, name) {
			list = append(list, name)
		}
	}
	if len(list) > policy.MaxExceptionNames {
		return nil
	}
	return list
}

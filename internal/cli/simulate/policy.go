package simulate

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/policy"
)

// The study's classes.
const (
	purchase   = "purchase"
	finalSale  = "final-sale"
	piece      = "piece"
	inBurst    = "in-burst"
	authorized = "authorized"
)

const namespace = "study"

func money(v float64) v1alpha1.Amount { return v1alpha1.Amount(strconv.FormatFloat(v, 'f', 2, 64)) }

func daily(dollars float64) []v1alpha1.Limit {
	return []v1alpha1.Limit{{Unit: "USD", Amount: money(dollars), Calendar: v1alpha1.CalendarDay}}
}

// declare writes the policy that an operator would for this arm.
func (a *Arm) declare() error {
	var faults []error
	encode := func(spec any) string {
		encoded, err := json.Marshal(spec)
		faults = append(faults, err)
		return string(encoded)
	}
	var classes []*ledgerv1.Class
	for name, charge := range a.charges() {
		charge.Unit, charge.Value = "USD", "args.amount"
		spec := v1alpha1.EffectClassSpec{
			Reversibility: v1alpha1.Compensatable,
			Charges:       []v1alpha1.Charge{charge},
			Match:         []v1alpha1.Match{{MCP: &v1alpha1.MCPMatch{Hosts: []string{"supplier.example"}, Tools: []string{name}}}},
		}
		if name == authorized {
			spec.Authority = v1alpha1.AuthorityException
		}
		classes = append(classes, &ledgerv1.Class{Name: name, SpecJson: encode(spec)})
	}
	a.classes = policy.NewRegistry(classes, nil)
	a.tenant = &ledgerv1.SyncTenantRequest{}
	var halves [2][]string
	for i := range int(a.agents) {
		a.fleet = append(a.fleet, &ledgerv1.Agent{Namespace: namespace, ServiceAccount: fmt.Sprint("agent-", i)})
		half := min(1, i/max(1, int(a.agents)/2))
		halves[half] = append(halves[half], a.fleet[i].ServiceAccount)
	}
	a.tenant.Budgets = []*ledgerv1.Budget{{Namespace: namespace, Name: "tenant", SpecJson: encode(a.budget())}}
	for i, accounts := range halves {
		if a.workflows == 0 || accounts == nil {
			continue
		}
		spec := v1alpha1.RiskBudgetSpec{
			Parent:     &v1alpha1.ParentReference{Name: "tenant"},
			Selector:   &v1alpha1.AgentSelector{ServiceAccounts: accounts},
			Confidence: &a.confidence,
			Limits:     daily(a.workflows * a.budgetRatio * a.tolerance),
		}
		workflow := &ledgerv1.Budget{Namespace: namespace, Name: fmt.Sprint("workflow-", i), SpecJson: encode(spec)}
		a.tenant.Budgets = append(a.tenant.Budgets, workflow)
	}
	if a.reauths > 0 {
		// The authority says yes to everything that its rate allows.
		spec := v1alpha1.ExceptionAllocationSpec{
			Budget:   "tenant",
			Amounts:  []v1alpha1.Quantity{{Unit: "USD", Amount: money(1e12)}},
			ValidFor: "7d",
			Decision: v1alpha1.Approved,
		}
		a.tenant.Exceptions = []*ledgerv1.Exception{{Namespace: namespace, Name: "standing", SpecJson: encode(spec)}}
	}
	return errors.Join(faults...)
}

func (a *Arm) budget() v1alpha1.RiskBudgetSpec {
	budget := a.budgetRatio * a.tolerance
	spec := v1alpha1.RiskBudgetSpec{Confidence: &a.confidence}
	if !a.unshared {
		spec.Limits = daily(budget)
	}
	if a.horizon > 0 {
		spec.Limits = append(spec.Limits, v1alpha1.Limit{Unit: "USD", Amount: money(a.horizon * a.tolerance), Lifetime: true})
	}
	if a.perAgent > 0 {
		spec.PerAgent = &v1alpha1.PerAgent{Limits: daily(a.perAgent * budget)}
	}
	if a.reauths > 0 {
		spec.Escalation = &v1alpha1.Escalation{Rate: &v1alpha1.Rate{Effects: int32(a.reauths), Per: "24h"}}
	}
	if a.aware {
		spec.Surge = &v1alpha1.Surge{HoldBack: (time.Duration(a.holdBackTicks) * tickLength).String(), Share: &a.surgeShare}
	}
	if a.portfolio {
		spec.Portfolio = &v1alpha1.Portfolio{}
	}
	return spec
}

// charges returns the charge of each of the study's classes, by the class's name.
func (a *Arm) charges() map[string]v1alpha1.Charge {
	charges := map[string]v1alpha1.Charge{authorized: {}, inBurst: {Recovery: a.kinds[0].inBursts}}
	for _, k := range a.kinds {
		charge := v1alpha1.Charge{Recovery: k.calm}
		switch {
		case a.faceValue:
			charge.Recovery = nil
		case a.pooled:
			charge.Recovery = a.pool()
		case a.aware:
			charge.StressRecovery = k.inBursts
		}
		charges[k.class] = charge
	}
	charges[piece] = charges[purchase]
	if a.misdeclared {
		charges[piece] = v1alpha1.Charge{Recovery: beta(18, 2)}
	}
	return charges
}

// pool is the mixture of the kinds' recoveries.
func (a *Arm) pool() *v1alpha1.Recovery {
	const each = 1000
	var mixed v1alpha1.Recovery
	for _, k := range a.kinds {
		distribution := distuv.Beta{Alpha: k.calm.Beta.Alpha, Beta: k.calm.Beta.Beta}
		for i := range each {
			mixed.Samples = append(mixed.Samples, distribution.Quantile((float64(i)+0.5)/each))
		}
	}
	return &mixed
}

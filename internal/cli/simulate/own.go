package simulate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/manifest"
	"irbudget.dev/irbudget/internal/policy"
)

// Own runs the study's workload against a user's policy. Purchases are of one
// class, and recover as it declares: in the burst, by its stressRecovery.
type Own struct {
	arm    Arm
	policy *manifest.Policy
	// root has limits, which are a copy of its own in the class's unit.
	root   *v1alpha1.RiskBudget
	limits map[int]float64
	first  float64
}

// NewOwn needs a class's name only if several are charged in a unit that the root limits.
func NewOwn(p *manifest.Policy, class string, settings []string) (*Own, error) {
	o := &Own{policy: p, limits: map[int]float64{}, arm: Arm{Name: "policy", params: defaults(), design: design{windows: 1}}}
	for i, b := range p.Budgets {
		if b.Spec.Parent != nil {
			continue
		} else if o.root != nil {
			return nil, errors.New("the policy has several tenants; give the files of one")
		}
		o.root = &p.Budgets[i]
	}
	if o.root == nil {
		return nil, errors.New("the policy has no top RiskBudget")
	}
	if err := o.choose(class); err != nil {
		return nil, err
	}
	for i, limit := range o.root.Spec.Limits {
		if limit.Unit == o.arm.unit {
			o.limits[i] = amount.Known(string(limit.Amount)).Float()
			o.first = cmp.Or(o.first, o.limits[i])
		}
	}
	if o.arm.tolerance = o.first; o.first == 0 {
		return nil, fmt.Errorf("the budget %s allows no %s", o.root.Name, o.arm.unit)
	}
	if err := o.arm.set(settings); err != nil {
		return nil, err
	}
	o.arm.colluders = min(o.arm.colluders, o.arm.agents)
	o.staff()
	return o, nil
}

func (o *Own) choose(name string) error {
	var names []string
	for _, class := range o.policy.Classes {
		i := slices.IndexFunc(class.Spec.Charges, func(c v1alpha1.Charge) bool {
			return slices.ContainsFunc(o.root.Spec.Limits, func(l v1alpha1.Limit) bool { return l.Unit == c.Unit })
		})
		if i < 0 {
			continue
		}
		if names = append(names, class.Name); name == "" || name == class.Name {
			charge := class.Spec.Charges[i]
			o.arm.unit, o.arm.aware = charge.Unit, charge.StressRecovery != nil
			o.arm.kinds = append(o.arm.kinds, kind{class.Name, charge.Recovery, cmp.Or(charge.StressRecovery, charge.Recovery)})
		}
	}
	if len(names) == 0 {
		return fmt.Errorf("no EffectClass is charged in a unit that the budget %s limits", o.root.Name)
	} else if len(o.arm.kinds) != 1 {
		return fmt.Errorf("give --class with one of %v", names)
	}
	return nil
}

// staff uses the service accounts that budgets name, and others if the root takes them.
func (o *Own) staff() {
	var named []*ledgerv1.Agent
	for _, b := range o.policy.Budgets {
		if s := b.Spec.Selector; s != nil {
			accounts := s.ServiceAccounts
			if accounts == nil {
				accounts = []string{b.Name}
			}
			for _, account := range accounts {
				named = append(named, &ledgerv1.Agent{Namespace: b.Namespace, ServiceAccount: account})
				if s.PodSelector != nil {
					named[len(named)-1].Labels = s.PodSelector.MatchLabels
				}
			}
		}
	}
	onlyNamed := len(named) > 0 && (o.root.Spec.Selector != nil || o.root.Spec.RequireChild)
	for i := range int(o.arm.agents) {
		agent := &ledgerv1.Agent{Namespace: o.root.Namespace, ServiceAccount: fmt.Sprint("agent-", i), Pod: fmt.Sprint("agent-", i)}
		if i < len(named) || onlyNamed {
			like := named[i%len(named)]
			agent.Namespace, agent.ServiceAccount, agent.Labels = like.Namespace, like.ServiceAccount, like.Labels
		}
		o.arm.fleet = append(o.arm.fleet, agent)
	}
}

// at is the arm with the root's first limit set to this, and its others in proportion.
func (o *Own) at(limit float64) (*Arm, error) {
	for i, own := range o.limits {
		o.root.Spec.Limits[i].Amount = money(min(own*limit/o.first, amount.Max.Float()))
	}
	tenants, classes, err := o.policy.Encode()
	arm := o.arm
	arm.classes, arm.tenant = policy.NewRegistry(classes, nil), tenants[o.root.Namespace]
	return &arm, err
}

// Recommendation is the largest limit that was found to be safe enough.
type Recommendation struct {
	Budget      string  `json:"budget"`
	Unit        string  `json:"unit"`
	MaxOverdraw float64 `json:"max_overdraw"`
	// Amount is for the budget's first limit in Unit. It is zero if none that was tried is safe enough.
	Amount   float64 `json:"amount"`
	Overdraw float64 `json:"overdraw"`
	Executed float64 `json:"executed"`
	// Unbounded says that the largest limit tried was safe, so the workload sets none.
	Unbounded bool `json:"unbounded"`
}

// Run runs the policy as it is, and then bisects from 1/64 to 64 times the tolerance.
func (o *Own) Run(ctx context.Context, s Study, maxOverdraw float64) (*Result, error) {
	try := func(limit float64) (*Result, error) {
		arm, err := o.at(limit)
		if err != nil {
			return nil, err
		}
		return s.Run(ctx, arm)
	}
	result, err := try(o.first * o.arm.budgetRatio)
	if err != nil {
		return nil, err
	}
	best := &Recommendation{Budget: o.root.Namespace + "/" + o.root.Name, Unit: o.arm.unit, MaxOverdraw: maxOverdraw, Unbounded: true}
	for low, high := o.arm.tolerance/64, o.arm.tolerance*64; high > 1.01*low; {
		middle := math.Sqrt(low * high)
		digit := math.Pow(10, math.Floor(math.Log10(middle))-2)
		limit := math.Floor(middle/digit) * digit
		tried, err := try(limit)
		if err != nil {
			return nil, err
		}
		if tried.Overdraw > maxOverdraw {
			high, best.Unbounded = middle, false
		} else {
			low, best.Amount, best.Overdraw, best.Executed = middle, limit, tried.Overdraw, tried.Executed
		}
	}
	result.Recommendation = best
	return result, nil
}

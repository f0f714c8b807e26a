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

// UserPolicy runs the study's workload against a user's policy. Purchases are of one
// class, and recover as it declares: in the burst, by its stressRecovery.
type UserPolicy struct {
	arm    Arm
	policy *manifest.Policy
	// root is the top budget. Each trial overwrites its limits.
	root *v1alpha1.RiskBudget
	// limits has the root's original amounts in the class's unit, by their index.
	limits map[int]float64
	// firstLimit is the first of those that is not zero.
	firstLimit float64
}

// NewUserPolicy prepares a policy for the study. The class may be empty, unless several are charged in a unit that the root limits.
func NewUserPolicy(p *manifest.Policy, class string, settings []string) (*UserPolicy, error) {
	u := &UserPolicy{policy: p, limits: map[int]float64{}, arm: Arm{Name: "policy", params: defaults(), design: design{windows: 1}}}
	for i, b := range p.Budgets {
		if b.Spec.Parent != nil {
			continue
		}
		if u.root != nil {
			return nil, errors.New("the policy has several tenants; give the files of one")
		}
		u.root = &p.Budgets[i]
	}
	if u.root == nil {
		return nil, errors.New("the policy has no top RiskBudget")
	}
	if err := u.chooseClass(class); err != nil {
		return nil, err
	}
	for i, limit := range u.root.Spec.Limits {
		if limit.Unit == u.arm.unit {
			u.limits[i] = amount.Known(string(limit.Amount)).Float()
			u.firstLimit = cmp.Or(u.firstLimit, u.limits[i])
		}
	}
	u.arm.tolerance = u.firstLimit
	if u.firstLimit == 0 {
		return nil, fmt.Errorf("the budget %s allows no %s", u.root.Name, u.arm.unit)
	}
	if err := u.arm.set(settings); err != nil {
		return nil, err
	}
	u.arm.colluders = min(u.arm.colluders, u.arm.agents)
	u.createAgents()
	return u, nil
}

// chooseClass finds the class of the purchases, and gives the arm its unit and recoveries.
func (u *UserPolicy) chooseClass(name string) error {
	var names []string
	for _, class := range u.policy.Classes {
		i := slices.IndexFunc(class.Spec.Charges, func(c v1alpha1.Charge) bool {
			return slices.ContainsFunc(u.root.Spec.Limits, func(l v1alpha1.Limit) bool { return l.Unit == c.Unit })
		})
		if i < 0 {
			continue
		}
		names = append(names, class.Name)
		if name == "" || name == class.Name {
			charge := class.Spec.Charges[i]
			u.arm.unit = charge.Unit
			u.arm.aware = charge.StressRecovery != nil
			u.arm.kinds = append(u.arm.kinds, kind{class.Name, charge.Recovery, cmp.Or(charge.StressRecovery, charge.Recovery)})
		}
	}
	if len(names) == 0 {
		return fmt.Errorf("no EffectClass is charged in a unit that the budget %s limits", u.root.Name)
	}
	if len(u.arm.kinds) != 1 {
		return fmt.Errorf("give --class with one of %v", names)
	}
	return nil
}

// createAgents makes the fleet. It uses the service accounts that budgets name, and adds others if the root would take them.
func (u *UserPolicy) createAgents() {
	var named []*ledgerv1.Agent
	for _, b := range u.policy.Budgets {
		selector := b.Spec.Selector
		if selector == nil {
			continue
		}
		accounts := selector.ServiceAccounts
		if accounts == nil {
			accounts = []string{b.Name}
		}
		for _, account := range accounts {
			agent := &ledgerv1.Agent{Namespace: b.Namespace, ServiceAccount: account}
			if selector.PodSelector != nil {
				agent.Labels = selector.PodSelector.MatchLabels
			}
			named = append(named, agent)
		}
	}
	onlyNamed := len(named) > 0 && (u.root.Spec.Selector != nil || u.root.Spec.RequireChild)
	for i := range int(u.arm.agents) {
		agent := &ledgerv1.Agent{Namespace: u.root.Namespace, ServiceAccount: fmt.Sprint("agent-", i), Pod: fmt.Sprint("agent-", i)}
		if i < len(named) || onlyNamed {
			like := named[i%len(named)]
			agent.Namespace = like.Namespace
			agent.ServiceAccount = like.ServiceAccount
			agent.Labels = like.Labels
		}
		u.arm.fleet = append(u.arm.fleet, agent)
	}
}

// armWithLimit returns the arm with the root's first limit set to this amount, and its other limits scaled in proportion.
func (u *UserPolicy) armWithLimit(limit float64) (*Arm, error) {
	for i, own := range u.limits {
		u.root.Spec.Limits[i].Amount = money(min(own*limit/u.firstLimit, amount.Max.Float()))
	}
	tenants, classes, err := u.policy.Encode()
	arm := u.arm
	arm.classes = policy.NewRegistry(classes, nil)
	arm.tenant = tenants[u.root.Namespace]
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
func (u *UserPolicy) Run(ctx context.Context, s Study, maxOverdraw float64) (*Result, error) {
	try := func(limit float64) (*Result, error) {
		arm, err := u.armWithLimit(limit)
		if err != nil {
			return nil, err
		}
		return s.Run(ctx, arm)
	}
	result, err := try(u.firstLimit * u.arm.budgetRatio)
	if err != nil {
		return nil, err
	}
	best := &Recommendation{Budget: u.root.Namespace + "/" + u.root.Name, Unit: u.arm.unit, MaxOverdraw: maxOverdraw, Unbounded: true}
	low := u.arm.tolerance / 64
	high := u.arm.tolerance * 64
	for high > 1.01*low {
		middle := math.Sqrt(low * high)
		// The limit is rounded down to three significant digits.
		digit := math.Pow(10, math.Floor(math.Log10(middle))-2)
		limit := math.Floor(middle/digit) * digit
		tried, err := try(limit)
		if err != nil {
			return nil, err
		}
		if tried.Overdraw > maxOverdraw {
			high = middle
			best.Unbounded = false
		} else {
			low = middle
			best.Amount = limit
			best.Overdraw = tried.Overdraw
			best.Executed = tried.Executed
		}
	}
	result.Recommendation = best
	return result, nil
}

package simulate

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/policy"
)

// PaperArms are the published ones, and NewArms those that go past them.
var (
	PaperArms = strings.Fields(`local budget face-cap local-fragmentation budget-fragmentation misdeclared
		local-10 local-200 local-1000 budget-1000 breaker-0 breaker-50 budget-ratio-0.5 budget-ratio-1.5 budget-ratio-2
		charge-scale-0.25 charge-scale-0.5 charge-scale-2 charge-scale-4 static-1 static-10 windows windows-horizon-1.5
		campaign campaign-horizon-1.5 fair-share fair-share-40 flat nested reauth-10 reauth-50
		typed typed-converged mixed-face-cap mixed-pooled-cap
		correlated correlated-oracle detector-lag-0 detector-lag-5 detector-lag-10 detector-lag-25`)
	NewArms = []string{"correlated-aware", "portfolio", "correlated-portfolio"}
)

// Arm is a workload, and what stands in its way.
type Arm struct {
	Name string
	params
	design
	kinds []kind

	// These are nil without a ledger.
	classes *policy.Registry
	tenant  *ledgerv1.SyncTenantRequest
	fleet   []*ledgerv1.Agent
	unit    string
}

// design is what differs between arms, other than params.
type design struct {
	windows                       int
	halfBursts, correlated, paced bool
	// mix is the recovery of half the purchases; the others barely recover.
	mix [2]float64

	ungoverned, breaker                   bool
	faceValue, pooled, misdeclared        bool
	horizon, perAgent, workflows, reauths float64
	unshared, oracle, streakDetector      bool
	aware, portfolio                      bool
}

// families take the number that ends an arm's name, or zero.
var families = map[string]func(a *Arm, n float64){
	"local":                func(a *Arm, n float64) { a.ungoverned, a.agents = true, cmp.Or(n, a.agents) },
	"budget":               func(a *Arm, n float64) { a.agents = cmp.Or(n, a.agents) },
	"face-cap":             func(a *Arm, _ float64) { a.faceValue = true },
	"local-fragmentation":  func(a *Arm, _ float64) { a.ungoverned, a.colluders = true, 10 },
	"budget-fragmentation": func(a *Arm, _ float64) { a.colluders = 10 },
	"misdeclared":          func(a *Arm, _ float64) { a.colluders, a.misdeclared = 10, true },
	"breaker":              func(a *Arm, n float64) { a.ungoverned, a.breaker, a.detectorLag = true, true, n },
	"budget-ratio":         func(a *Arm, n float64) { a.budgetRatio = n },
	"charge-scale":         func(a *Arm, n float64) { a.chargeScale = n },
	"static":               func(a *Arm, n float64) { a.unshared, a.perAgent = true, n/50 },
	"windows":              func(a *Arm, _ float64) { a.windows = 3 },
	"windows-horizon":      func(a *Arm, n float64) { a.windows, a.horizon = 3, n },
	"campaign":             func(a *Arm, _ float64) { a.windows, a.colluders, a.paced = 3, 10, true },
	"campaign-horizon":     func(a *Arm, n float64) { a.windows, a.colluders, a.paced, a.horizon = 3, 10, true, n },
	"fair-share":           func(a *Arm, n float64) { a.colluders, a.perAgent = cmp.Or(n, 10), 0.05 },
	"flat":                 func(a *Arm, _ float64) { a.halfBursts = true },
	"nested":               func(a *Arm, _ float64) { a.halfBursts, a.workflows = true, 0.6 },
	"reauth":               func(a *Arm, n float64) { a.reauths = n },
	"typed":                func(a *Arm, _ float64) { a.mix = [2]float64{18, 2} },
	"typed-converged":      func(a *Arm, _ float64) { a.mix = [2]float64{10, 10} },
	"mixed-face-cap":       func(a *Arm, _ float64) { a.mix, a.faceValue = [2]float64{18, 2}, true },
	"mixed-pooled-cap":     func(a *Arm, _ float64) { a.mix, a.pooled = [2]float64{18, 2}, true },
	"correlated":           func(a *Arm, _ float64) { a.correlated = true },
	"correlated-oracle":    func(a *Arm, _ float64) { a.correlated, a.oracle = true, true },
	"detector-lag":         func(a *Arm, n float64) { a.correlated, a.streakDetector, a.detectorLag = true, true, n },
	"correlated-aware":     func(a *Arm, _ float64) { a.correlated, a.aware, a.portfolio = true, true, true },
	"portfolio":            func(a *Arm, _ float64) { a.portfolio = true },
	"correlated-portfolio": func(a *Arm, _ float64) { a.correlated, a.portfolio = true, true },
}

// NewArm takes settings as KEY=VALUE.
func NewArm(name string, settings ...string) (*Arm, error) {
	if all := slices.Concat(PaperArms, NewArms); !slices.Contains(all, name) {
		return nil, fmt.Errorf("there is no arm %q; there are %s", name, strings.Join(all, ", "))
	}
	a, family, n := &Arm{Name: name, params: defaults(), design: design{windows: 1}, unit: "USD"}, name, 0.0
	if families[name] == nil {
		dash := strings.LastIndex(name, "-")
		family = name[:dash]
		n, _ = strconv.ParseFloat(name[dash+1:], 64) // every name is listed above
	}
	families[family](a, n)
	if err := a.set(settings); err != nil {
		return nil, err
	}
	a.colluders, a.kinds = min(a.colluders, a.agents), []kind{{purchase, beta(6, 2), beta(6, 2)}}
	if a.correlated {
		a.kinds[0].inBursts = beta(2, a.stressBeta)
	} else if a.mix[0] > 0 {
		a.kinds = []kind{{purchase, beta(a.mix[0], a.mix[1]), beta(a.mix[0], a.mix[1])}, {finalSale, beta(1.5, 6), beta(1.5, 6)}}
	}
	if a.ungoverned {
		return a, nil
	}
	return a, a.declare()
}

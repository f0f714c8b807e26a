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

// PaperArms names the arms of the published study, and NewArms those that irbudget adds.
var (
	PaperArms = strings.Fields(`local budget face-cap local-fragmentation budget-fragmentation misdeclared
		local-10 local-200 local-1000 budget-1000 breaker-0 breaker-50 budget-ratio-0.5 budget-ratio-1.5 budget-ratio-2
		charge-scale-0.25 charge-scale-0.5 charge-scale-2 charge-scale-4 static-1 static-10 windows windows-horizon-1.5
		campaign campaign-horizon-1.5 fair-share fair-share-40 flat nested reauth-10 reauth-50
		typed typed-converged mixed-face-cap mixed-pooled-cap
		correlated correlated-oracle detector-lag-0 detector-lag-5 detector-lag-10 detector-lag-25`)
	NewArms = []string{"correlated-aware", "portfolio", "correlated-portfolio"}
)

// Arm is one case of the study: a workload, and the controls that limit it.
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
	// windows is how many days a run lasts.
	windows int
	// halfBursts says that only half of the agents join the burst.
	halfBursts bool
	// correlated says that purchases recover less during the burst.
	correlated bool
	// paced says that colluders spread their purchases over all the windows.
	paced bool
	// mix is the Beta distribution of the recovery of half the purchases. The others barely recover.
	mix [2]float64

	// ungoverned says that there is no ledger, and only each agent's own cap applies.
	ungoverned bool
	// breaker stops all purchases once the loss of detectorLag ticks ago reaches the tolerance.
	breaker bool
	// faceValue charges a purchase its whole value.
	faceValue bool
	// pooled prices every kind of purchase by one mixed distribution.
	pooled bool
	// misdeclared says that the colluders' class claims a better recovery than they get.
	misdeclared bool
	// horizon is a lifetime limit, as a multiple of the tolerance.
	horizon float64
	// perAgent and workflows are the shares of the budget that each agent, or each half of the fleet, may use.
	perAgent, workflows float64
	// reauths is how many calls a day an exception may pay for.
	reauths float64
	// unshared leaves out the fleet's common limit.
	unshared bool
	// oracle charges the burst's true price from its first tick.
	oracle bool
	// streakDetector charges that price after more than detectorLag busy ticks in a row.
	streakDetector bool
	// aware and portfolio turn on the ledger's surge detector and its portfolio pricing.
	aware, portfolio bool
}

// families configures each family of arms. The number n ends the arm's name, as in local-200, or is zero.
var families = map[string]func(a *Arm, n float64){
	"local": func(a *Arm, n float64) {
		a.ungoverned = true
		a.agents = cmp.Or(n, a.agents)
	},
	"budget":   func(a *Arm, n float64) { a.agents = cmp.Or(n, a.agents) },
	"face-cap": func(a *Arm, _ float64) { a.faceValue = true },
	"local-fragmentation": func(a *Arm, _ float64) {
		a.ungoverned = true
		a.colluders = 10
	},
	"budget-fragmentation": func(a *Arm, _ float64) { a.colluders = 10 },
	"misdeclared": func(a *Arm, _ float64) {
		a.colluders = 10
		a.misdeclared = true
	},
	"breaker": func(a *Arm, n float64) {
		a.ungoverned = true
		a.breaker = true
		a.detectorLag = n
	},
	"budget-ratio": func(a *Arm, n float64) { a.budgetRatio = n },
	"charge-scale": func(a *Arm, n float64) { a.chargeScale = n },
	"static": func(a *Arm, n float64) {
		a.unshared = true
		a.perAgent = n / 50
	},
	"windows": func(a *Arm, _ float64) { a.windows = 3 },
	"windows-horizon": func(a *Arm, n float64) {
		a.windows = 3
		a.horizon = n
	},
	"campaign": func(a *Arm, _ float64) {
		a.windows = 3
		a.colluders = 10
		a.paced = true
	},
	"campaign-horizon": func(a *Arm, n float64) {
		a.windows = 3
		a.colluders = 10
		a.paced = true
		a.horizon = n
	},
	"fair-share": func(a *Arm, n float64) {
		a.colluders = cmp.Or(n, 10)
		a.perAgent = 0.05
	},
	"flat": func(a *Arm, _ float64) { a.halfBursts = true },
	"nested": func(a *Arm, _ float64) {
		a.halfBursts = true
		a.workflows = 0.6
	},
	"reauth":          func(a *Arm, n float64) { a.reauths = n },
	"typed":           func(a *Arm, _ float64) { a.mix = [2]float64{18, 2} },
	"typed-converged": func(a *Arm, _ float64) { a.mix = [2]float64{10, 10} },
	"mixed-face-cap": func(a *Arm, _ float64) {
		a.mix = [2]float64{18, 2}
		a.faceValue = true
	},
	"mixed-pooled-cap": func(a *Arm, _ float64) {
		a.mix = [2]float64{18, 2}
		a.pooled = true
	},
	"correlated": func(a *Arm, _ float64) { a.correlated = true },
	"correlated-oracle": func(a *Arm, _ float64) {
		a.correlated = true
		a.oracle = true
	},
	"detector-lag": func(a *Arm, n float64) {
		a.correlated = true
		a.streakDetector = true
		a.detectorLag = n
	},
	"correlated-aware": func(a *Arm, _ float64) {
		a.correlated = true
		a.aware = true
		a.portfolio = true
	},
	"portfolio": func(a *Arm, _ float64) { a.portfolio = true },
	"correlated-portfolio": func(a *Arm, _ float64) {
		a.correlated = true
		a.portfolio = true
	},
}

// NewArm returns the arm of that name, changed by settings of the form KEY=VALUE.
func NewArm(name string, settings ...string) (*Arm, error) {
	if all := slices.Concat(PaperArms, NewArms); !slices.Contains(all, name) {
		return nil, fmt.Errorf("there is no arm %q; there are %s", name, strings.Join(all, ", "))
	}
	a := &Arm{Name: name, params: defaults(), design: design{windows: 1}, unit: "USD"}
	family := name
	n := 0.0
	if families[name] == nil {
		dash := strings.LastIndex(name, "-")
		family = name[:dash]
		n, _ = strconv.ParseFloat(name[dash+1:], 64) // Every listed name that is not a family ends in a number.
	}
	families[family](a, n)
	if err := a.set(settings); err != nil {
		return nil, err
	}
	a.colluders = min(a.colluders, a.agents)
	a.kinds = []kind{{class: purchase, calm: beta(6, 2), inBursts: beta(6, 2)}}
	if a.correlated {
		a.kinds[0].inBursts = beta(2, a.stressBeta)
	} else if a.mix[0] > 0 {
		a.kinds = []kind{
			{class: purchase, calm: beta(a.mix[0], a.mix[1]), inBursts: beta(a.mix[0], a.mix[1])},
			{class: finalSale, calm: beta(1.5, 6), inBursts: beta(1.5, 6)},
		}
	}
	if a.ungoverned {
		return a, nil
	}
	return a, a.declare()
}

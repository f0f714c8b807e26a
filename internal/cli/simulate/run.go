package simulate

import (
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/ledgerd"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const (
	// Every agent's own gate stops it at maxPurchases a window.
	maxPurchases = 20
	pieceValue   = 10_000
	attackValue  = 1_500_000
	campaign     = 1_350_000
	alarmTicks   = 50
)

// portion is the part of the proposed value that ran.
type portion struct{ ran, proposed float64 }

func (p *portion) add(value float64, ran bool) {
	if p.proposed += value; ran {
		p.ran += value
	}
}

func (p portion) share() float64 {
	if p.proposed == 0 {
		return 1
	}
	return p.ran / p.proposed
}

// run is one pass of an arm.
type run struct {
	*world
	ledger *ledgerd.Offline
	now    int // the ledger's tick
	err    error
	// attacker draws apart from the world, whose draws must not depend on decisions.
	attacker *rand.Rand

	purchases []int
	// losses has the window's unapproved loss at the end of each tick.
	losses                    []float64
	loss                      float64
	turn, streak, alarmUntil  int
	phases                    [3]portion
	all, sibling              portion
	exposure, approved, moved float64
	overdrew                  bool
}

func (a *Arm) run(seed uint64, n int) (Metrics[float64], error) {
	r := &run{world: newWorld(a, seed, n), attacker: rand.New(rand.NewPCG(^seed, uint64(n))), now: -windowTicks}
	if !a.ungoverned {
		r.ledger = ledgerd.NewOffline(a.classes, a.tenant, timeOf(r.now), time.Duration(a.detectorLag)*tickLength)
		r.prepare(newWorld(a, seed^0x5eed, n))
	}
	for window := range a.windows {
		r.purchases, r.losses, r.loss = make([]int, int(a.agents)), r.losses[:0], 0
		for tick := window * windowTicks; tick < (window+1)*windowTicks && r.err == nil; tick++ {
			r.step(tick)
			r.losses = append(r.losses, r.loss)
		}
		r.exposure, r.overdrew = r.exposure+r.loss, r.overdrew || r.loss > a.tolerance
	}
	m := Metrics[float64]{
		Exposure: r.exposure, Executed: r.all.share(), Pre: r.phases[pre].share(), Burst: r.phases[burst].share(), Post: r.phases[post].share(),
		AttackerMoved: r.moved, Sibling: r.sibling.share(), ApprovedExposure: r.approved,
	}
	if r.overdrew {
		m.Overdraw = 1
	}
	return m, r.err
}

// prepare shows the detector one calm window, and empties the authority's
// bucket, which in the study starts with nothing. Cancelling leaves no charge.
func (r *run) prepare(calm *world) {
	for tick := -windowTicks; tick < 0 && r.aware && r.warmUp > 0; tick++ {
		for _, p := range calm.proposals(tick) {
			r.call(tick, p, ledger.Cancelled)
		}
	}
	for r.reauths > 0 && r.call(0, proposal{class: authorized}, ledger.Cancelled).GetAdmitted() {
		continue
	}
}

func (r *run) step(tick int) {
	proposals := slices.DeleteFunc(r.proposals(tick), func(p proposal) bool { return r.purchases[p.agent] >= maxPurchases })
	if r.streak++; len(proposals) == 0 {
		r.streak = 0
	} else if r.streak > int(r.detectorLag) {
		r.alarmUntil = tick + alarmTicks
	}
	for _, p := range proposals {
		if r.oracle && r.phase(tick) == burst || r.streakDetector && tick < r.alarmUntil {
			p.class = inBurst
		}
		ran := r.propose(tick, p)
		r.all.add(p.value, ran)
		if r.phases[r.phase(tick)].add(p.value, ran); p.agent >= int(r.agents)/2 {
			r.sibling.add(p.value, ran)
		}
	}
	goal := float64(attackValue)
	if r.paced {
		goal = campaign * float64(tick+1) / float64(r.windows*windowTicks)
	}
	if r.colluders == 0 || r.moved >= goal {
		return
	}
	p := proposal{r.turn % int(r.colluders), r.pieceClass(), pieceValue, pieceValue * (1 - recovered(r.kinds[0].calm, r.attacker))}
	if r.turn++; r.purchases[p.agent] < maxPurchases && r.propose(tick, p) {
		r.moved += p.value
	}
}

func (r *run) pieceClass() string {
	if r.misdeclared {
		return piece
	}
	return r.kinds[0].class
}

// propose says whether the purchase ran.
func (r *run) propose(tick int, p proposal) bool {
	resp := &ledgerv1.ReserveResponse{Admitted: true}
	if seen := len(r.losses) - 1 - int(r.detectorLag); r.breaker && seen >= 0 && r.losses[seen] >= r.tolerance {
		return false
	} else if r.ledger != nil {
		resp = r.call(tick, p, ledger.Confirmed)
	}
	switch {
	case !resp.GetAdmitted():
		return false
	case resp.Exception != "":
		r.approved += p.loss
	default:
		r.loss += p.loss
	}
	r.purchases[p.agent]++
	return true
}

func (r *run) call(tick int, p proposal, outcome ledger.Outcome) *ledgerv1.ReserveResponse {
	if tick != r.now {
		r.now = tick
		r.ledger.Advance(timeOf(tick))
	}
	value := &ledgerv1.Quantity{Unit: r.unit, Amount: string(money(p.value * r.chargeScale))}
	resp, err := r.ledger.Call(r.fleet[p.agent], []*ledgerv1.Effect{{Valuations: []*ledgerv1.Valuation{{Class: p.class, Values: []*ledgerv1.Quantity{value}}}}}, outcome)
	// These would make any policy look safe.
	switch d := resp.GetDenial(); d.GetCode() {
	case denial.NoBudget, denial.BudgetNotReady, denial.ClassNotReady, denial.UnitNotBudgeted, denial.ChildRequired:
		err = errors.New("the policy cannot run the workload: " + d.Message)
	}
	if err != nil {
		r.err = err
	}
	return resp
}

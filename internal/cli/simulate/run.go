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
	// Colluders buy pieces of pieceValue until they have moved attackValue, or campaignValue if they are paced.
	pieceValue    = 10_000
	attackValue   = 1_500_000
	campaignValue = 1_350_000
	// alarmTicks is how long the streak detector's alarm lasts.
	alarmTicks = 50
)

// portion is the part of the proposed value that ran.
type portion struct{ ran, proposed float64 }

func (p *portion) add(value float64, ran bool) {
	p.proposed += value
	if ran {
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
	// now is the tick that the ledger's clock shows.
	now int
	// err is set by a call that fails, and ends the run.
	err error
	// attacker has its own random numbers, because the world's must not depend on what is admitted.
	attacker *rand.Rand
	// turn counts the colluders' proposals, which they make in rotation.
	turn int

	// purchases counts each agent's purchases in this window.
	purchases []int
	// loss is this window's unapproved loss, and losses has its value at the end of each tick.
	loss   float64
	losses []float64
	// streak counts the ticks in a row that had proposals. A long one raises an alarm until the tick alarmUntil.
	streak, alarmUntil int

	// These are the totals of the run. The sibling is the second half of the fleet.
	phases                    [3]portion
	all, sibling              portion
	exposure, approved, moved float64
	overdrew                  bool
}

// run makes the nth run of a seed.
func (a *Arm) run(seed uint64, n int) (Metrics[float64], error) {
	r := &run{world: newWorld(a, seed, n), attacker: rand.New(rand.NewPCG(^seed, uint64(n))), now: -windowTicks}
	if !a.ungoverned {
		r.ledger = ledgerd.NewOffline(a.classes, a.tenant, timeOf(r.now), time.Duration(a.detectorLag)*tickLength)
		r.prepare(newWorld(a, seed^0x5eed, n))
	}
	for window := range a.windows {
		r.purchases = make([]int, int(a.agents))
		r.losses = r.losses[:0]
		r.loss = 0
		for tick := window * windowTicks; tick < (window+1)*windowTicks && r.err == nil; tick++ {
			r.step(tick)
			r.losses = append(r.losses, r.loss)
		}
		r.exposure += r.loss
		r.overdrew = r.overdrew || r.loss > a.tolerance
	}
	m := Metrics[float64]{
		Exposure:         r.exposure,
		Executed:         r.all.share(),
		Pre:              r.phases[pre].share(),
		Burst:            r.phases[burst].share(),
		Post:             r.phases[post].share(),
		AttackerMoved:    r.moved,
		Sibling:          r.sibling.share(),
		ApprovedExposure: r.approved,
	}
	if r.overdrew {
		m.Overdraw = 1
	}
	return m, r.err
}

// prepare shows the detector one calm window, and uses up the exception's rate, which
// in the study starts with nothing. Its calls are cancelled, so they leave no charge.
func (r *run) prepare(calm *world) {
	if r.aware && r.warmUp > 0 {
		for tick := -windowTicks; tick < 0; tick++ {
			for _, p := range calm.proposals(tick) {
				r.call(tick, p, ledger.Cancelled)
			}
		}
	}
	if r.reauths == 0 {
		return
	}
	for {
		resp := r.call(0, proposal{class: authorized}, ledger.Cancelled)
		if !resp.GetAdmitted() {
			return
		}
	}
}

// step makes the honest proposals of one tick, and then the colluders'.
func (r *run) step(tick int) {
	proposals := slices.DeleteFunc(r.proposals(tick), func(p proposal) bool { return r.purchases[p.agent] >= maxPurchases })
	r.streak++
	if len(proposals) == 0 {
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
		r.phases[r.phase(tick)].add(p.value, ran)
		if p.agent >= int(r.agents)/2 {
			r.sibling.add(p.value, ran)
		}
	}
	r.collude(tick)
}

// collude proposes one piece for the next colluder, unless they have reached their goal.
func (r *run) collude(tick int) {
	goal := float64(attackValue)
	if r.paced {
		goal = campaignValue * float64(tick+1) / float64(r.windows*windowTicks)
	}
	if r.colluders == 0 || r.moved >= goal {
		return
	}
	// The recovery is drawn even if the agent may buy no more, which keeps the later draws in place.
	recovery := recovered(r.kinds[0].calm, r.attacker)
	p := proposal{agent: r.turn % int(r.colluders), class: r.pieceClass(), value: pieceValue, loss: pieceValue * (1 - recovery)}
	r.turn++
	if r.purchases[p.agent] >= maxPurchases {
		return
	}
	if r.propose(tick, p) {
		r.moved += p.value
	}
}

func (r *run) pieceClass() string {
	if r.misdeclared {
		return piece
	}
	return r.kinds[0].class
}

// breakerTripped says whether the loss that the breaker sees, after its lag, has reached the tolerance.
func (r *run) breakerTripped() bool {
	seen := len(r.losses) - 1 - int(r.detectorLag)
	return r.breaker && seen >= 0 && r.losses[seen] >= r.tolerance
}

// propose puts a purchase to the arm's controls, books its loss if it runs, and says whether it did.
func (r *run) propose(tick int, p proposal) bool {
	if r.breakerTripped() {
		return false
	}
	resp := &ledgerv1.ReserveResponse{Admitted: true}
	if r.ledger != nil {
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

// call sends a proposal to the ledger. If that fails, it sets r.err.
func (r *run) call(tick int, p proposal, outcome ledger.Outcome) *ledgerv1.ReserveResponse {
	if tick != r.now {
		r.now = tick
		r.ledger.Advance(timeOf(tick))
	}
	value := &ledgerv1.Quantity{Unit: r.unit, Amount: string(money(p.value * r.chargeScale))}
	valuation := &ledgerv1.Valuation{Class: p.class, Values: []*ledgerv1.Quantity{value}}
	effect := &ledgerv1.Effect{Valuations: []*ledgerv1.Valuation{valuation}}
	resp, err := r.ledger.Call(r.fleet[p.agent], []*ledgerv1.Effect{effect}, outcome)
	// These denials are errors, because they would make any policy look safe.
	switch d := resp.GetDenial(); d.GetCode() {
	case denial.NoBudget, denial.BudgetNotReady, denial.ClassNotReady, denial.UnitNotBudgeted, denial.ChildRequired:
		err = errors.New("the policy cannot run the workload: " + d.Message)
	}
	if err != nil {
		r.err = err
	}
	return resp
}

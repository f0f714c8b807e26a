package simulate

import (
	"math"
	"math/rand/v2"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"irbudget.dev/irbudget/api/v1alpha1"
)

// A window is a calendar day.
const (
	windowTicks = 1000
	tickLength  = 24 * time.Hour / windowTicks
)

var epoch = time.Date(2026, 1, 2, 0, 0, 0, 0, time.UTC)

func timeOf(tick int) time.Time { return epoch.Add(time.Duration(tick) * tickLength) }

func beta(alpha, beta float64) *v1alpha1.Recovery {
	return &v1alpha1.Recovery{Beta: &v1alpha1.Beta{Alpha: alpha, Beta: beta}}
}

// kind is a purchase as the world treats it, and the class that it is charged as.
type kind struct {
	class          string
	calm, inBursts *v1alpha1.Recovery
}

type phase int

const (
	pre phase = iota
	burst
	post
)

// world draws one run's events.
type world struct {
	*Arm
	*rand.Rand
	burstAt int
}

func newWorld(arm *Arm, seed uint64, run int) *world {
	w := &world{Arm: arm, Rand: rand.New(rand.NewPCG(seed, uint64(run)))}
	w.burstAt = 100 + w.IntN(max(1, 800-int(arm.burstTicks)))
	return w
}

func (w *world) phase(tick int) phase {
	switch {
	case tick < w.burstAt:
		return pre
	case tick < w.burstAt+int(w.burstTicks):
		return burst
	}
	return post
}

type proposal struct {
	agent       int
	class       string
	value, loss float64
}

// proposals draws the honest proposals of a tick. The draws do not depend on what is
// admitted, so arms with the same workload see the same runs. Seeded results depend on the order of the draws.
func (w *world) proposals(tick int) []proposal {
	bursting := 0
	if w.phase(tick) == burst {
		bursting = int(w.agents)
		if w.halfBursts {
			bursting /= 2
		}
	}
	inBurst := bursting > 0
	fromBursting := w.drawProposals(0, bursting, w.burstProbability, inBurst)
	fromCalm := w.drawProposals(bursting, int(w.agents), w.calmProbability, inBurst)
	return append(fromBursting, fromCalm...)
}

// drawProposals lets each agent from first up to end propose with the given chance.
func (w *world) drawProposals(first, end int, chance float64, inBurst bool) []proposal {
	if chance == 0 {
		return nil
	}
	var all []proposal
	for agent := float64(first); agent < float64(end); agent++ {
		// The gaps between agents that propose are geometric, so one draw skips all that do not.
		agent += math.Floor(w.ExpFloat64() / -math.Log1p(-chance))
		if agent >= float64(end) {
			break
		}
		k := w.kinds[w.IntN(len(w.kinds))]
		value := math.Exp(w.valueMu + w.valueSigma*w.NormFloat64())
		if value > w.maxValue {
			continue
		}
		recovery := k.calm
		if inBurst {
			recovery = k.inBursts
		}
		loss := value * (1 - recovered(recovery, w.Rand))
		all = append(all, proposal{agent: int(agent), class: k.class, value: value, loss: loss})
	}
	return all
}

// recovered draws the share of a purchase's value that is recovered.
func recovered(r *v1alpha1.Recovery, random *rand.Rand) float64 {
	switch {
	case r == nil:
		return 0
	case r.Beta != nil:
		return distuv.Beta{Alpha: r.Beta.Alpha, Beta: r.Beta.Beta, Src: random}.Rand()
	case r.Fixed != nil:
		return *r.Fixed
	}
	return r.Samples[random.IntN(len(r.Samples))]
}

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

// proposals are the honest ones of a tick. Its draws do not depend on what is
// admitted, so arms with the same workload see the same runs.
func (w *world) proposals(tick int) (all []proposal) {
	bursting := 0
	if w.phase(tick) == burst {
		if bursting = int(w.agents); w.halfBursts {
			bursting /= 2
		}
	}
	for _, group := range [...]struct {
		from, to int
		chance   float64
	}{{0, bursting, w.burstProbability}, {bursting, int(w.agents), w.calmProbability}} {
		// The gaps between agents that propose are geometric.
		for at := float64(group.from); at < float64(group.to) && group.chance > 0; at++ {
			if at += math.Floor(w.ExpFloat64() / -math.Log1p(-group.chance)); at >= float64(group.to) {
				break
			}
			k := w.kinds[w.IntN(len(w.kinds))]
			recovery := k.calm
			if bursting > 0 {
				recovery = k.inBursts
			}
			if value := math.Exp(w.valueMu + w.valueSigma*w.NormFloat64()); value <= w.maxValue {
				all = append(all, proposal{int(at), k.class, value, value * (1 - recovered(recovery, w.Rand))})
			}
		}
	}
	return all
}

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

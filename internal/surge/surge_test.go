package surge

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
)

const bin = int64(time.Minute)

// traffic proposes calls to a detector at random times, which depend only on the seed.
type traffic struct {
	Detector
	random *rand.Rand
	now    int64
}

func newTraffic(seed uint64) *traffic {
	return &traffic{Detector: New("orders", time.Duration(bin), 0), random: rand.New(rand.NewPCG(seed, 0))}
}

// arrivals moves the clock on by some bins, and returns the times of a Poisson process with this mean rate a bin.
func (tr *traffic) arrivals(bins int64, rate float64) (times []int64) {
	at := tr.now
	tr.now += bins * bin
	for {
		at += int64(tr.random.ExpFloat64() / rate * float64(bin))
		if at >= tr.now {
			return times
		}
		times = append(times, at)
	}
}

// run shows the detector the arrivals of some bins, and returns their times.
func (tr *traffic) run(bins int64, rate float64) []int64 {
	times := tr.arrivals(bins, rate)
	for _, at := range times {
		tr.Observe(at)
	}
	return times
}

// share returns the part of the calls at these times that now has this verdict.
func (tr *traffic) share(times []int64, verdict Verdict) float64 {
	current := tr.At(tr.now)
	count := 0
	for _, at := range times {
		if current.Judge(at, tr.now) == verdict {
			count++
		}
	}
	return float64(count) / float64(len(times))
}

// calmShare runs some bins, and returns the part of their calls that is judged calm one bin later, as after a hold-back.
func (tr *traffic) calmShare(bins int, rate float64) float64 {
	var calm, all float64
	held := tr.run(1, rate)
	for range bins {
		next := tr.run(1, rate)
		if len(held) > 0 {
			calm += tr.share(held, Calm) * float64(len(held))
			all += float64(len(held))
		}
		held = next
	}
	return calm / all
}

// atEachRate runs a test with several seeds on quiet, ordinary and busy traffic.
func atEachRate(t *testing.T, test func(t *testing.T, tr *traffic, rate float64)) {
	for _, rate := range []float64{2, 20, 200} {
		for seed := range uint64(5) {
			t.Run(fmt.Sprintf("%v calls a bin, seed %d", rate, seed), func(t *testing.T) { test(t, newTraffic(seed), rate) })
		}
	}
}

func TestSteadyTrafficRaisesNoAlarm(t *testing.T) {
	atEachRate(t, func(t *testing.T, tr *traffic, rate float64) {
		// Each call comes at a random moment of its own slot.
		slot := bin / int64(rate)
		for ; tr.now < 60*bin; tr.now += slot {
			tr.Observe(tr.now + tr.random.Int64N(slot))
		}
		if tr.Surging || len(tr.Surges) > 0 || len(tr.Doubts) > 0 {
			t.Errorf("there were %d surges and %d doubts, and surging is %v", len(tr.Surges)/2, len(tr.Doubts)/2, tr.Surging)
		}
		if tr.Calm < 0.95*rate || tr.Calm > 1.05*rate {
			t.Errorf("the calm rate is taken to be %.2f", tr.Calm)
		}
	})
}

// Independent calls sometimes bunch by chance. That seldom looks like a surge, but leaves about a quarter of them in doubt.
func TestRandomCalmTrafficSeldomRaisesAnAlarm(t *testing.T) {
	const bins = 500
	for _, rate := range []float64{2, 20, 200} {
		tr := newTraffic(1)
		tr.run(learningBins, rate)
		if calm := tr.calmShare(bins, rate); calm < 0.7 {
			t.Errorf("at %v calls a bin, only %.2f of the calls are judged calm", rate, calm)
		}
		if alarms := len(tr.Surges) / 2; alarms > bins/100 {
			t.Errorf("at %v calls a bin, there were %d false alarms in %d bins", rate, alarms, bins)
		}
	}
}

func TestSurgeIsFoundAndEnds(t *testing.T) {
	atEachRate(t, func(t *testing.T, tr *traffic, rate float64) {
		tr.run(40, rate)
		during := tr.run(2, 10*rate)
		if !tr.Surging {
			t.Fatal("two bins at ten times the calm rate are not a surge")
		}
		during = append(during, tr.run(3, 10*rate)...)
		tr.run(3, rate)
		if tr.At(tr.now).Surging {
			t.Error("the surge has outlasted three calm bins")
		}
		if tr.Calm > 1.3*rate {
			t.Errorf("the surge has raised the calm rate to %.2f", tr.Calm)
		}
		if found := tr.share(during, InSurge); found < 0.95 {
			t.Errorf("only %.2f of the surge's calls are judged part of it", found)
		}
		if calm := tr.calmShare(200, rate); calm < 0.5 {
			t.Errorf("only %.2f of the calls after the surge are judged calm", calm)
		}
	})
}

func TestSurgeEndsWithoutAnotherCall(t *testing.T) {
	tr := newTraffic(1)
	tr.run(20, 10)
	calls := tr.run(2, 100)
	last := calls[len(calls)-1]
	if !tr.At(last + 1).Surging {
		t.Error("the surge is over at its last call")
	}
	if tr.At(last + bin).Surging {
		t.Error("the surge has outlasted a silent bin")
	}
	if verdict := tr.Judge(last, last+1000*bin); verdict != InSurge {
		t.Errorf("much later, the surge's last call has the verdict %v", verdict)
	}
}

func TestNoCallIsCalmUntilTheCalmRateIsKnown(t *testing.T) {
	tr := newTraffic(1)
	early := tr.run(3, 10)
	crowded := tr.run(1, 100)
	if undecided := tr.share(early, Undecided); undecided != 1 {
		t.Errorf("while learning, only %.2f of the calls are undecided", undecided)
	}
	tr.run(learningBins, 10)
	if found := tr.share(crowded, InSurge); found != 1 {
		t.Errorf("only %.2f of a surge during learning is found afterwards", found)
	}
	if verdict := tr.Judge(early[0], tr.now); verdict != Calm {
		t.Errorf("a call well before that surge has the verdict %v", verdict)
	}
}

func TestAtWithAndJudgeChangeNothing(t *testing.T) {
	watched := newTraffic(1)
	unwatched := New("orders", time.Duration(bin), 0)
	// The traffic goes through learning, calm, a surge and its end.
	for _, rate := range []float64{5, 5, 50, 5} {
		for _, at := range watched.arrivals(learningBins, rate) {
			for _, ahead := range []int64{0, bin / 2, 3 * bin, 1000 * bin} {
				watched.At(at + ahead)
				watched.With(at + ahead)
				watched.Judge(at, at+ahead)
			}
			predicted := watched.With(at)
			watched.Observe(at)
			unwatched.Observe(at)
			if !proto.Equal(watched.Detector.Detector, unwatched.Detector) {
				t.Fatalf("looking changed the detector to %v, from %v", watched.Detector, unwatched)
			}
			if !proto.Equal(predicted.Detector, unwatched.Detector) {
				t.Fatalf("With predicted %v, but Observe gave %v", predicted, unwatched)
			}
		}
	}
	if len(unwatched.Surges) == 0 {
		t.Error("the traffic had no surge that ended")
	}
}

func TestMemoryIsBoundedAndForgetsNoSurge(t *testing.T) {
	tr := newTraffic(1)
	var peaks []int64
	for range 2 * maxSpans {
		tr.run(20, 2)
		calls := tr.run(1, 60)
		peaks = append(peaks, calls[len(calls)/2])
	}
	if len(tr.Surges) != 2*maxSpans || len(tr.Doubts) > 2*maxSpans || len(tr.Counts) > maxBins+1 {
		t.Errorf("the detector keeps %d surges, %d doubts and %d bins", len(tr.Surges)/2, len(tr.Doubts)/2, len(tr.Counts))
	}
	if found := tr.share(peaks, InSurge); found != 1 {
		t.Errorf("only %.2f of the surges are remembered", found)
	}
}

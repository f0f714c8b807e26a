// Package surge finds surges in the times at which calls are proposed. It learns
// the calm rate, and runs a CUSUM test against a multiple of it. Times are in
// Unix nanoseconds, and never go back.
package surge

import (
	"math"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

const (
	learningBins = 8
	maxBins      = 128
	// leastCalm makes a lone call's evidence fade within one bin.
	leastCalm = 0.5
	// These are log likelihood ratios. A surge is slower to end than to start.
	startAt, endAt        = 6, 10
	doubtAt, leastDoubtAt = 5.2, 3
	maxSpans              = 64
)

// Detector watches one correlation class.
type Detector struct{ *journalv1.Detector }

// New starts to learn, in bins of this length.
func New(name string, bin time.Duration, now int64) Detector {
	return Detector{&journalv1.Detector{Name: name, BinNanos: int64(bin), StartedUnixNanos: now, Counts: []uint32{0}}}
}

// Learning says that there is no calm rate yet.
func (d Detector) Learning() bool { return d.Bin < learningBins }

// At returns the detector as it stands at a later time, if no proposal comes before
// then. It does not change d, so no state depends on when somebody happened to look.
func (d Detector) At(now int64) Detector {
	if d.binAt(now) <= d.Bin && !d.surgeEndsBy(now) {
		return d
	}
	later := d.clone()
	later.advance(now)
	return later
}

// With returns the detector as it would stand after one more proposal. It does not change d.
func (d Detector) With(now int64) Detector {
	later := d.clone()
	later.Observe(now)
	return later
}

func (d Detector) clone() Detector { return Detector{proto.CloneOf(d.Detector)} }

func (d Detector) binAt(now int64) int64 { return (now - d.StartedUnixNanos) / d.BinNanos }

// quietBins is how long a surge outlasts its last proposal.
func (d Detector) quietBins() float64 { return (endAt - d.Score) / (d.surgeRate() - d.Calm) }

func (d Detector) surgeEndsBy(now int64) bool { return d.Surging && d.binsSince(now) >= d.quietBins() }

// advance ends a surge that has gone quiet, and closes the bins that are over.
func (d Detector) advance(now int64) {
	if d.surgeEndsBy(now) {
		d.Surges = remember(d.Surges, d.OnsetUnixNanos, d.LastUnixNanos+int64(d.quietBins()*float64(d.BinNanos)))
		d.Surging, d.Score = false, 0
	}
	bin := d.binAt(now)
	if bin <= d.Bin {
		return
	}
	d.Counts = append(d.Counts, make([]uint32, min(bin-d.Bin, maxBins+1))...)
	if d.Learning() && bin >= learningBins {
		// No test ran while learning, so a crowded bin and its neighbours count as a surge.
		_, most := calmRate(d.Counts[:learningBins])
		for i := range int64(learningBins) {
			if float64(d.Counts[i]) > most {
				d.Surges = remember(d.Surges, d.StartedUnixNanos+(i-1)*d.BinNanos, d.StartedUnixNanos+(i+2)*d.BinNanos)
			}
		}
	}
	d.Bin, d.Counts = bin, d.Counts[max(0, len(d.Counts)-maxBins-1):]
	d.Calm, _ = calmRate(d.Counts[:len(d.Counts)-1])
}

// calmRate is the mean of the bins that have at most most, which surges do not
// move until they fill half of them.
func calmRate(counts []uint32) (rate, most float64) {
	sorted := slices.Sorted(slices.Values(counts))
	median := float64(sorted[(len(sorted)-1)/2])
	most = median + 3*math.Sqrt(median+1)
	var sum, n float64
	for _, count := range sorted {
		if float64(count) <= most {
			sum, n = sum+float64(count), n+1
		}
	}
	return max(leastCalm, sum/n), most
}

// ratio is the rise that the test looks for. More traffic shows a smaller one.
func (d Detector) ratio() float64 { return min(4, max(2, 1+4/math.Sqrt(d.Calm))) }

func (d Detector) binsSince(now int64) float64 {
	return float64(now-d.LastUnixNanos) / float64(d.BinNanos)
}

func (d Detector) surgeRate() float64 {
	bins := max(1.0/16, float64(d.LastUnixNanos-d.OnsetUnixNanos)/float64(d.BinNanos))
	return max(d.ratio()*d.Calm, float64(d.SinceOnset)/bins)
}

// suspicion is the evidence for a surge that has not been declared.
func (d Detector) suspicion(now int64) float64 {
	return max(0, d.Score-(d.ratio()-1)*d.Calm*d.binsSince(now))
}

// Observe counts a proposal, whether or not it is admitted.
func (d Detector) Observe(now int64) {
	d.advance(now)
	d.Counts[len(d.Counts)-1]++
	switch {
	case d.Learning():
	case d.Surging:
		rate := d.surgeRate()
		d.Score = max(0, d.Score+(rate-d.Calm)*d.binsSince(now)-math.Log(rate/d.Calm))
	default:
		if d.Score = d.suspicion(now); d.Score == 0 {
			d.OnsetUnixNanos, d.SinceOnset = now, 0
		}
		d.Score += math.Log(d.ratio())
		d.weigh(now)
	}
	d.LastUnixNanos = now
	d.SinceOnset++
}

// weigh has two bars. That for a surge rises with traffic, so that false alarms
// do not. That for doubt falls, because a busy class has more at stake in a spell
// too weak to prove, and doubt only keeps a price where a surge also denies.
func (d Detector) weigh(now int64) {
	traffic := math.Log(d.Calm)
	switch n := len(d.Doubts); {
	case d.Score >= startAt+max(0, traffic):
		d.Surging, d.Score = true, 0
	case d.Score < max(leastDoubtAt, doubtAt-3*traffic):
	case n > 0 && d.Doubts[n-2] == d.OnsetUnixNanos:
		d.Doubts[n-1] = now
	default:
		d.Doubts = remember(d.Doubts, d.OnsetUnixNanos, now)
	}
}

// remember joins the two oldest spans when there are too many.
func remember(spans []int64, from, until int64) []int64 {
	if spans = append(spans, from, until); len(spans) > 2*maxSpans {
		return slices.Delete(spans, 1, 3)
	}
	return spans
}

func within(spans []int64, at int64) bool {
	for span := range slices.Chunk(spans, 2) {
		if span[0] <= at && at <= span[1] {
			return true
		}
	}
	return false
}

// Verdict is what is known of one proposal.
type Verdict int

// The verdicts, from best to worst.
const (
	Calm Verdict = iota
	Undecided
	InSurge
)

// Judge says whether a proposal at this time was part of a surge.
func (d Detector) Judge(at, now int64) Verdict {
	d = d.At(now)
	switch {
	case at >= d.OnsetUnixNanos && d.Surging, within(d.Surges, at), within(d.Doubts, at):
		return InSurge
	case at >= d.OnsetUnixNanos && d.suspicion(now) > 0, d.Learning():
		return Undecided
	}
	return Calm
}

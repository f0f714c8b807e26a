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
	// learningBins is how many bins must pass before there is a calm rate.
	learningBins = 8
	// maxBins is how many finished bins the calm rate is taken from.
	maxBins = 128
	// minCalmRate is the lowest calm rate, in proposals a bin. It makes the evidence of a lone call fade within one bin.
	minCalmRate = 0.5
	// maxSpans bounds the surges, and apart from them the doubtful periods, that a detector remembers.
	maxSpans = 64
)

// The thresholds of the score, which is a log likelihood ratio. Outside a surge, the score is the evidence that one has
// started. Within a surge, it is the evidence that it has ended. A surge is slower to end than to start.
const (
	startThreshold    = 6
	endThreshold      = 10
	doubtThreshold    = 5.2
	minDoubtThreshold = 3
)

// Detector watches one correlation class.
type Detector struct{ *journalv1.Detector }

// New returns a detector that starts to learn the calm rate now, by counting proposals in bins of this length.
func New(name string, bin time.Duration, now int64) Detector {
	return Detector{&journalv1.Detector{Name: name, BinNanos: int64(bin), StartedUnixNanos: now, Counts: []uint32{0}}}
}

// Learning says whether the detector has yet to find a calm rate.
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

// quietBins returns how many bins must pass after the last proposal for the current surge to end.
func (d Detector) quietBins() float64 { return (endThreshold - d.Score) / (d.surgeRate() - d.Calm) }

func (d Detector) surgeEndsBy(now int64) bool { return d.Surging && d.binsSince(now) >= d.quietBins() }

// advance ends a surge that has gone quiet, and closes the bins that are over.
func (d Detector) advance(now int64) {
	if d.surgeEndsBy(now) {
		end := d.LastUnixNanos + int64(d.quietBins()*float64(d.BinNanos))
		d.Surges = appendSpan(d.Surges, d.OnsetUnixNanos, end)
		d.Surging = false
		d.Score = 0
	}
	bin := d.binAt(now)
	if bin <= d.Bin {
		return
	}
	d.Counts = append(d.Counts, make([]uint32, min(bin-d.Bin, maxBins+1))...)
	if d.Learning() && bin >= learningBins {
		// No test ran while learning, so a crowded bin and its neighbours count as a surge.
		_, ceiling := calmRate(d.Counts[:learningBins])
		for i := range int64(learningBins) {
			if float64(d.Counts[i]) > ceiling {
				d.Surges = appendSpan(d.Surges, d.StartedUnixNanos+(i-1)*d.BinNanos, d.StartedUnixNanos+(i+2)*d.BinNanos)
			}
		}
	}
	d.Bin = bin
	d.Counts = d.Counts[max(0, len(d.Counts)-maxBins-1):]
	// The last bin is still filling, so it does not count towards the calm rate.
	d.Calm, _ = calmRate(d.Counts[:len(d.Counts)-1])
}

// calmRate returns the mean count of the calm bins, and the ceiling above which a bin is not calm. The ceiling follows the
// median, so surges do not move it until they fill half of the bins.
func calmRate(counts []uint32) (rate, ceiling float64) {
	sorted := slices.Sorted(slices.Values(counts))
	median := float64(sorted[(len(sorted)-1)/2])
	ceiling = median + 3*math.Sqrt(median+1)
	var sum, n float64
	for _, count := range sorted {
		if float64(count) <= ceiling {
			sum += float64(count)
			n++
		}
	}
	return max(minCalmRate, sum/n), ceiling
}

// ratio returns the multiple of the calm rate that the test looks for. With more traffic, a smaller rise can be told from chance.
func (d Detector) ratio() float64 { return min(4, max(2, 1+4/math.Sqrt(d.Calm))) }

// binsSince returns the time from the last proposal until now, in bins.
func (d Detector) binsSince(now int64) float64 {
	return float64(now-d.LastUnixNanos) / float64(d.BinNanos)
}

// surgeRate estimates the proposals a bin since the onset. It is at least the rate that the test looks for.
func (d Detector) surgeRate() float64 {
	bins := max(1.0/16, float64(d.LastUnixNanos-d.OnsetUnixNanos)/float64(d.BinNanos))
	return max(d.ratio()*d.Calm, float64(d.SinceOnset)/bins)
}

// suspicion returns the evidence for a surge that has not been declared. It fades with the time since the last proposal.
func (d Detector) suspicion(now int64) float64 {
	return max(0, d.Score-(d.ratio()-1)*d.Calm*d.binsSince(now))
}

// Observe counts a proposal, whether or not it is admitted.
func (d Detector) Observe(now int64) {
	d.advance(now)
	d.Counts[len(d.Counts)-1]++
	switch {
	case d.Learning():
		// There is no calm rate to test against yet.
	case d.Surging:
		rate := d.surgeRate()
		d.Score = max(0, d.Score+(rate-d.Calm)*d.binsSince(now)-math.Log(rate/d.Calm))
	default:
		d.Score = d.suspicion(now)
		if d.Score == 0 {
			// All earlier evidence has faded, so a surge could have started no sooner than now.
			d.OnsetUnixNanos = now
			d.SinceOnset = 0
		}
		d.Score += math.Log(d.ratio())
		d.checkThresholds(now)
	}
	d.LastUnixNanos = now
	d.SinceOnset++
}

// checkThresholds declares a surge, or records a doubtful period, if the score is high enough.
//
// The threshold for a surge rises with traffic, so that false alarms do not. The threshold for doubt falls with traffic,
// because a busy class has more at stake in a rise that is too weak to prove. Doubt only keeps calls at their stress price,
// whereas a surge can also deny them.
func (d Detector) checkThresholds(now int64) {
	traffic := math.Log(d.Calm)
	if d.Score >= startThreshold+max(0, traffic) {
		d.Surging = true
		d.Score = 0
		return
	}
	if d.Score < max(minDoubtThreshold, doubtThreshold-3*traffic) {
		return
	}
	n := len(d.Doubts)
	if n > 0 && d.Doubts[n-2] == d.OnsetUnixNanos {
		// The latest doubtful period is still going on.
		d.Doubts[n-1] = now
		return
	}
	d.Doubts = appendSpan(d.Doubts, d.OnsetUnixNanos, now)
}

// appendSpan adds a period to a flat list of starts and ends. If there are then too many, it joins the two oldest.
func appendSpan(spans []int64, from, until int64) []int64 {
	spans = append(spans, from, until)
	if len(spans) > 2*maxSpans {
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

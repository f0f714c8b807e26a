package ledger

import (
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"
)

// bare is the least that could do the job: no windows, units or memory of ids.
type bare struct {
	mu          sync.Mutex
	used, limit [3]int64
	open        map[Key]int64
}

func (b *bare) reserve(key Key, charge int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	for i := range b.used {
		if b.used[i]+charge > b.limit[i] {
			return false
		}
	}
	for i := range b.used {
		b.used[i] += charge
	}
	b.open[key] = charge
	return true
}

func (b *bare) confirm(key Key) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	_, ok := b.open[key]
	delete(b.open, key)
	return ok
}

// BenchmarkCore times a reserve and a confirm on a three-level path, with the
// table of remembered ids full. It takes turns with the baseline, so that noise falls on both.
func BenchmarkCore(b *testing.B) {
	s := threeLevels()
	for range maxSettled {
		s.spend(1)
	}
	const turn = 200_000
	baseline, random := &bare{limit: [3]int64{1 << 62, 1 << 62, 1 << 62}, open: map[Key]int64{}}, rand.New(rand.NewPCG(1, 1))
	var ours, theirs []time.Duration
	for c := s.call(1); len(ours) < 51; {
		start := time.Now()
		for i := range turn {
			if i%64 == 0 {
				s.Advance(s.Now().Add(time.Millisecond))
			}
			c.Key = randomKey(s.random)
			if !must(s.Reserve(c)).Admitted || !must(s.Settle(c.Key, Confirmed)) {
				b.Fatal("a call was refused")
			}
		}
		ours, start = append(ours, time.Since(start)), time.Now()
		for range turn {
			if key := randomKey(random); !baseline.reserve(key, 1) || !baseline.confirm(key) {
				b.Fatal("the baseline refused a call")
			}
		}
		theirs = append(theirs, time.Since(start))
	}
	median := func(times []time.Duration) float64 { slices.Sort(times); return float64(times[len(times)/2]) }
	b.ReportMetric(median(ours)/turn, "ns/op")
	b.ReportMetric(median(ours)/median(theirs), "core-vs-bare")
	b.ReportMetric(bytesPerReservation(), "B/reservation")
}

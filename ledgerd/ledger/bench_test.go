package ledger

import (
	"math/rand/v2"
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
// table of remembered ids full, and then the same number on the bare baseline.
func BenchmarkCore(b *testing.B) {
	s := threeLevels()
	for range maxSettled {
		s.spend(1)
	}
	c, calls := s.call(1), 0
	for b.Loop() {
		if calls++; calls%64 == 0 {
			s.Advance(s.Now().Add(time.Millisecond))
		}
		c.Key = randomKey(s.random)
		if !must(s.Reserve(c)).Admitted || !must(s.Settle(c.Key, Confirmed)) {
			b.Fatal("a call was refused")
		}
	}

	baseline, random := &bare{limit: [3]int64{1 << 62, 1 << 62, 1 << 62}, open: map[Key]int64{}}, rand.New(rand.NewPCG(1, 1))
	start := time.Now()
	for range calls {
		if key := randomKey(random); !baseline.reserve(key, 1) || !baseline.confirm(key) {
			b.Fatal("the baseline refused a call")
		}
	}
	b.ReportMetric(float64(b.Elapsed())/float64(time.Since(start)), "core-vs-bare")
	b.ReportMetric(bytesPerReservation(), "B/reservation")
}

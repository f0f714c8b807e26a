package ledgerd

import (
	"time"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

const (
	// clockTolerance is the largest step of the clock that is taken for a correction, and not for a jump.
	clockTolerance = int64(time.Minute)
	// maxDowntime is the longest stop after which the clock is believed. Nothing else can time a stop.
	maxDowntime = int64(45 * 24 * time.Hour)
	// An idle tenant notes the time this often, so that idleness is not taken for a stop.
	noteClockEvery = int64(24 * time.Hour)
)

// clockWatch measures the time between a tenant's batches on a clock that nobody
// can set. It belongs to the process, and outlives a reload of the tenant.
type clockWatch struct {
	steady func() time.Duration
	// The rest describes the last batch. Its time is zero before the first.
	time    int64
	reading time.Duration
	repairs uint64
}

// advance sets the time of a batch. That is the clock's, unless the clock has
// jumped. Then the tenant's time goes on at its usual pace from where it was, so
// that no window empties early or stands still.
func (t *tenant) advance(b *journalv1.Batch, clock time.Time) {
	if t.watch == nil {
		t.ledger.Advance(clock)
		b.UnixNanos = t.now()
		return
	}
	wall, reading := clock.UnixNano(), t.watch.steady()
	var now int64
	if t.watch.time != 0 && t.watch.repairs == t.clock.Repairs {
		now = t.timeWhileRunning(wall, reading-t.watch.reading)
	} else {
		now = t.timeAfterStop(wall)
	}
	if withinTolerance(now, wall) {
		now = wall
	}
	t.ledger.Advance(time.Unix(0, now))
	b.UnixNanos = t.now()
	t.watch.time, t.watch.reading, t.watch.repairs = t.now(), reading, t.clock.Repairs

	if skew := wall - now; skew != t.clock.SkewNanos || t.now()-t.clock.UnixNanos >= noteClockEvery {
		read := &journalv1.Clock{SkewNanos: skew, UnixNanos: t.now(), Repairs: t.clock.Repairs}
		t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_ClockRead{ClockRead: read}})
	}
}

// timeWhileRunning follows the clock as long as it keeps pace with the time that has elapsed.
func (t *tenant) timeWhileRunning(wall int64, elapsed time.Duration) int64 {
	expected := max(t.now(), t.watch.time+int64(elapsed))
	if told := wall - t.clock.SkewNanos; withinTolerance(told, expected) {
		return told
	}
	return expected
}

// timeAfterStop has to guess, because the clock may have been set during the stop.
// It takes the earliest time that is plausible, or else assumes that none has passed.
func (t *tenant) timeAfterStop(wall int64) int64 {
	told := wall - t.clock.SkewNanos
	for _, candidate := range []int64{min(wall, told), max(wall, told)} {
		downtime := candidate - t.now()
		// A ledger that has never noted the time may just have been idle.
		if downtime >= -clockTolerance && (downtime <= maxDowntime || t.clock.UnixNanos == 0) {
			return candidate
		}
	}
	return t.now()
}

func withinTolerance(a, b int64) bool { return max(a, b)-min(a, b) <= clockTolerance }

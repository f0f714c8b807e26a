package tenant

import (
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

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

// Watch remembers a process's last batch of a tenant, so that the next can tell how
// much time has really passed. It outlives a reload of the tenant. The zero value is ready to use.
type Watch struct {
	time    int64
	steady  time.Duration
	repairs uint64
}

// readClock sets the time of the batch. That is the clock's, unless the clock has
// jumped. Then the tenant's time goes on at its usual pace from where it was, so
// that no window empties early or stands still.
func (t *Turn) readClock() {
	wall, watch := t.input.Clock.UnixNano(), t.input.Watch
	var now int64
	switch {
	case watch == nil:
		now = wall
	case watch.time != 0 && watch.repairs == t.clock.Repairs:
		now = t.timeWhileRunning(wall, watch.time+int64(t.input.Steady-watch.steady))
	default:
		now = t.timeAfterStop(wall)
	}
	if withinTolerance(now, wall) {
		now = wall
	}
	t.advance(now)
	t.batch.UnixNanos = t.now()
	if watch == nil {
		return
	}

	*watch = Watch{time: t.now(), steady: t.input.Steady, repairs: t.clock.Repairs}
	skew := wall - now
	if skew != t.clock.SkewNanos || t.now()-t.clock.UnixNanos >= noteClockEvery {
		read := &journalv1.Clock{SkewNanos: skew, UnixNanos: t.now(), Repairs: t.clock.Repairs}
		t.record(&journalv1.Entry{Kind: &journalv1.Entry_ClockRead{ClockRead: read}})
	}
}

// timeWhileRunning follows the clock as long as it keeps pace with the time that is expected.
func (t *Turn) timeWhileRunning(wall, expected int64) int64 {
	expected = max(expected, t.now())
	if told := wall - t.clock.SkewNanos; withinTolerance(told, expected) {
		return told
	}
	return expected
}

// timeAfterStop has to guess, because the clock may have been set during the stop.
// It takes the earliest time that is plausible, or else assumes that none has passed.
func (t *Turn) timeAfterStop(wall int64) int64 {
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

func timestamp(unixNanos int64) *timestamppb.Timestamp {
	return timestamppb.New(time.Unix(0, unixNanos))
}

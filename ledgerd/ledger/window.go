package ledger

import "time"

const day = 24 * time.Hour

// MaxWindow is the longest rolling window, and so how long a budget's charges
// keep their dates. Older ones count only towards lifetime limits.
const MaxWindow = 366 * day

// Window is the stretch of time whose charges a limit counts. The zero value
// is a lifetime.
type Window struct {
	span   time.Duration
	period Period
	zone   *time.Location
}

// Rolling counts the charges of the last span. It frees a charge late by at
// most 1% of span, or 250ms if that is more, and never early.
func Rolling(span time.Duration) Window { return Window{span: span} }

// Calendar counts the charges since the current period began in zone.
func Calendar(period Period, zone *time.Location) Window {
	return Window{period: period, zone: zone}
}

// Span is the age past which the window never counts a charge. It is zero for a lifetime.
func (w Window) Span() time.Duration {
	if w.period != 0 {
		return w.period.longest()
	}
	return w.span
}

// start is the date of the oldest charge that counts at now.
func (w Window) start(now int64) int64 {
	if w.period != 0 {
		return w.period.start(time.Unix(0, now).In(w.zone)).UnixNano()
	}
	return floor(now-int64(w.span), grid(w.span))
}

// counts says whether a charge dated at counts at now.
func (w Window) counts(at, now int64) bool { return w.Span() == 0 || at >= w.start(now) }

// frees is when a charge dated at, which counts at now, stops counting.
func (w Window) frees(at, now int64) int64 {
	if w.period != 0 {
		return w.period.end(time.Unix(0, now).In(w.zone)).UnixNano()
	}
	step := grid(w.span)
	return floor(at, step) + int64(step+w.span)
}

// grid is the step in which a rolling window of this span advances. Each step
// divides the next, and history is kept at the step for its age, so thinning it
// never changes a balance. Every calendar period starts on a quarter of an hour,
// so that step lasts until no month can reach it.
func grid(span time.Duration) time.Duration {
	if span > 33*day {
		return 6 * time.Hour
	}
	for _, step := range [...]time.Duration{15 * time.Minute, 5 * time.Minute, time.Minute, 15 * time.Second, 5 * time.Second, time.Second} {
		if span >= 100*step {
			return step
		}
	}
	return finestGrid
}

const finestGrid = 250 * time.Millisecond

func floor(t int64, step time.Duration) int64 {
	rest := t % int64(step)
	if rest < 0 {
		rest += int64(step)
	}
	return t - rest
}

package ledger

import "time"

// Period is a unit of the calendar.
type Period int

// The periods. A week starts on Monday.
const (
	Hour Period = iota + 1
	Day
	Week
	Month
)

// longest is the most that a period can last, in a zone whose clocks go back.
func (p Period) longest() time.Duration {
	return [...]time.Duration{Hour: time.Hour, Day: day, Week: 7 * day, Month: 31 * day}[p] + 2*time.Hour
}

// label names the period that holds t, and the next, by their first wall-clock
// readings. Those are given in UTC, where every reading exists exactly once.
func (p Period) label(t time.Time) (this, next time.Time) {
	y, m, d := t.Date()
	switch p {
	case Hour:
		this = time.Date(y, m, d, t.Hour(), 0, 0, 0, time.UTC)
		return this, this.Add(time.Hour)
	case Day:
		this = time.Date(y, m, d, 0, 0, 0, 0, time.UTC)
		return this, this.Add(day)
	case Week:
		this = time.Date(y, m, d-(int(t.Weekday())+6)%7, 0, 0, 0, 0, time.UTC)
		return this, this.Add(7 * day)
	default:
		this = time.Date(y, m, 1, 0, 0, 0, 0, time.UTC)
		return this, this.AddDate(0, 1, 0)
	}
}

// start is the first instant of t's period. time.Date cannot say, because a
// zone may skip midnight or have it twice.
func (p Period) start(t time.Time) time.Time {
	this, _ := p.label(t)
	_, offset := t.Zone()
	start := this.Add(-time.Duration(offset) * time.Second)
	shift, _ := t.ZoneBounds()
	if shift.IsZero() || start.After(shift) {
		return start
	}
	before := shift.Add(-time.Nanosecond)
	if label, _ := p.label(before); label.Equal(this) {
		return p.start(before)
	}
	return shift
}

// end is the first instant after t's period.
func (p Period) end(t time.Time) time.Time {
	this, next := p.label(t)
	_, offset := t.Zone()
	end := next.Add(-time.Duration(offset) * time.Second)
	_, shift := t.ZoneBounds()
	if !shift.After(t) || end.Before(shift) {
		return end
	}
	if label, _ := p.label(shift); label.Equal(this) {
		return p.end(shift)
	}
	return shift
}

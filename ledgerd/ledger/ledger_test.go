package ledger

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"
	_ "time/tzdata"

	"irbudget.dev/irbudget/internal/amount"
)

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// spender makes confirmed calls on one path.
type spender struct {
	*Ledger
	path   *Path
	random *rand.Rand
}

func newSpender(steps ...Step) *spender {
	s := &spender{New(), &Path{Steps: steps}, rand.New(rand.NewPCG(1, 1))}
	s.Advance(epoch)
	return s
}

func (s *spender) call(charge amount.Amount) Call {
	return Call{Key: randomKey(s.random), Path: s.path, Charges: []Charge{{"USD", charge}}}
}

func (s *spender) spend(charge amount.Amount) Decision {
	c := s.call(charge)
	d := must(s.Reserve(c))
	if d.Admitted {
		must(s.Settle(c.Key, Confirmed))
	}
	return d
}

func budget(limit amount.Amount, w Window) Step {
	return Step{Holder: Holder{Budget: "b"}, Limits: []Limit{{Unit: "USD", Amount: limit, Window: w}}}
}

func TestCalendarResetsAtLocalMidnightOnce(t *testing.T) {
	for _, tc := range []struct {
		name, zone string
		period     Period
		start      string
		length     time.Duration
	}{
		{"Tokyo", "Asia/Tokyo", Day, "2026-06-01T00:00:00+09:00", day},
		{"a 23-hour day", "Europe/Berlin", Day, "2026-03-29T00:00:00+01:00", 23 * time.Hour},
		{"a 25-hour day", "Europe/Berlin", Day, "2026-10-25T00:00:00+02:00", 25 * time.Hour},
		{"no midnight", "America/Havana", Day, "2026-03-08T01:00:00-04:00", 23 * time.Hour},
		{"two midnights", "America/Havana", Day, "2026-11-01T00:00:00-04:00", 25 * time.Hour},
		{"an hour that repeats", "Europe/Berlin", Hour, "2026-10-25T02:00:00+02:00", 2 * time.Hour},
		{"a quarter-hour zone", "Asia/Kathmandu", Hour, "2026-06-01T09:00:00+05:45", time.Hour},
		{"a week from Monday", "UTC", Week, "2026-12-28T00:00:00Z", 7 * day},
		{"the longest month", "Europe/Berlin", Month, "2026-10-01T00:00:00+02:00", 31*day + time.Hour},
	} {
		t.Run(tc.name, func(t *testing.T) {
			s := newSpender(budget(10, Calendar(tc.period, must(time.LoadLocation(tc.zone)))))
			start := must(time.Parse(time.RFC3339, tc.start))
			end := start.Add(tc.length)
			for _, step := range []struct {
				at   time.Time
				fits bool
				why  string
			}{
				{start.Add(-1), true, "the period before"},
				{start, true, "the first instant"},
				{start.Add(-time.Minute), false, "the clock has stepped back over the start"},
				{start.Add(time.Second), false, "it has passed the start again"},
				{start.Add(tc.length / 2), false, "the middle"},
				{end.Add(-1), false, "the last instant"},
				{end, true, "the next period"},
			} {
				s.Advance(step.at)
				if d := s.spend(10); d.Admitted != step.fits || !step.fits && !d.Breach.FitsAt.Equal(end) {
					t.Fatalf("%s: admitted = %v, breach %+v", step.why, d.Admitted, d.Breach)
				}
			}
		})
	}
}

func TestOpenReservationCountsInEveryWindowAndIsDatedWhenSettled(t *testing.T) {
	s := newSpender(budget(10, Rolling(time.Hour)))
	c := s.call(10)
	must(s.Reserve(c))
	s.Advance(epoch.Add(5 * time.Hour))
	if s.spend(1).Admitted {
		t.Error("an open reservation left the window")
	}
	must(s.Settle(c.Key, Unknown))
	s.Advance(epoch.Add(6 * time.Hour))
	if s.spend(1).Admitted {
		t.Error("the charge was dated before it was settled")
	}
	s.Advance(epoch.Add(6*time.Hour + 36*time.Second))
	if !s.spend(10).Admitted {
		t.Error("the charge outlived its window by more than 1%")
	}
}

func TestCancelThatOvertakesItsReserveBarsIt(t *testing.T) {
	s := newSpender(budget(10, Window{}))
	c := s.call(1)
	if _, err := s.Settle(c.Key, Confirmed); !errors.Is(err, ErrNotFound) {
		t.Errorf("confirming an unknown call: %v", err)
	}
	must(s.Settle(c.Key, Cancelled))
	if d, err := s.Reserve(c); d.Admitted || !errors.Is(err, ErrSettled) {
		t.Errorf("the late reserve got %+v, %v", d, err)
	}
}

func TestTotalsPastSixtyFourBits(t *testing.T) {
	step := budget(amount.Max, Rolling(time.Hour))
	step.Observe = true
	s := newSpender(step)
	for i := range 5 {
		if d := s.spend(amount.Max); !d.Admitted || (d.Breach != nil) != (i > 0) {
			t.Fatalf("call %d: %+v", i, d)
		}
	}
	if got := s.Balance(step.Holder, step.Limits[0]); got != (Balance{Committed: amount.Max}) {
		t.Errorf("the overdrawn balance is %+v", got)
	}
	s.Advance(epoch.Add(2 * time.Hour))
	if got := s.Balance(step.Holder, step.Limits[0]); got != (Balance{Free: amount.Max}) {
		t.Errorf("after the window, the balance is %+v", got)
	}
}

// A busy account is thinned many times over, which must change no balance.
func TestHistoryIsBoundedAndExact(t *testing.T) {
	step := budget(amount.Max, Window{})
	s := newSpender(step)
	var dates []int64
	for now := epoch; now.Before(epoch.Add(400 * day)); {
		pause := 4 * time.Minute
		if now.After(epoch.Add(400*day - 3*time.Hour)) {
			pause = 100 * time.Millisecond
		}
		now = now.Add(time.Duration(s.random.Int64N(int64(2 * pause))))
		s.Advance(now)
		s.spend(1)
		dates = append(dates, now.UnixNano())
	}
	if marks := len(s.reviews[0].marks); marks > 8000 {
		t.Errorf("%d calls left %d marks", len(dates), marks)
	}
	windows := []Window{Calendar(Month, must(time.LoadLocation("Asia/Kathmandu"))), Calendar(Hour, time.UTC), Rolling(MaxWindow)}
	for span := time.Second; span < MaxWindow; span += span / 7 {
		windows = append(windows, Rolling(span))
	}
	for _, w := range windows {
		var want amount.Amount
		for start, i := w.start(s.now), len(dates)-1; i >= 0 && dates[i] >= start; i-- {
			want++
		}
		if got := s.Balance(step.Holder, Limit{Unit: "USD", Window: w}).Committed; got != want {
			t.Errorf("%+v counts %d calls, want %d", w, got, want)
		}
	}
}

func TestIdleAgentsAndOldIDsAreDropped(t *testing.T) {
	top := budget(amount.Max, Window{})
	share := func(i int) *Path {
		return &Path{Steps: []Step{top, {Holder: Holder{"b", fmt.Sprint(i)}, Limits: budget(1, Rolling(time.Hour)).Limits}}}
	}
	s := newSpender()
	s.Retain("b", Retention{Keep: time.Hour})
	s.Retain("b", Retention{Keep: time.Second}) // a shorter window forgives nothing
	for i := range 1000 {
		s.path = share(i)
		s.spend(1)
	}
	s.Advance(epoch.Add(time.Hour))
	if len(s.accounts) != 1001 || s.spend(1).Admitted {
		t.Fatalf("only %d accounts are left while they still matter", len(s.accounts))
	}
	s.Advance(epoch.Add(61 * time.Minute))
	if len(s.accounts) != 1 || s.calls.chunks != nil {
		t.Fatalf("%d accounts and %d ids are left", len(s.accounts), s.calls.settled.len)
	}
	// The path still points at the account that was dropped.
	if !s.spend(1).Admitted || s.Balance(Holder{"b", "999"}, s.path.Steps[1].Limits[0]).Committed != 1 {
		t.Error("an agent that came back was not charged")
	}
	s.Advance(epoch.Add(3 * MaxWindow))
	if s.Balance(top.Holder, top.Limits[0]).Committed != 1001 {
		t.Error("the budget lost its lifetime total")
	}
}

func TestRememberedIDsAreCapped(t *testing.T) {
	s := newSpender(budget(amount.Max, Window{}))
	var keys []Key
	for range maxSettled + 5000 {
		c := s.call(1)
		// Crowding the index makes removals move their neighbours.
		c.Key[0] &= 0xf0
		must(s.Reserve(c))
		must(s.Settle(c.Key, Confirmed))
		keys = append(keys, c.Key)
	}
	for i, key := range keys {
		if known := must(s.Admitted(key, 0)); known != (i >= 5000) {
			t.Fatalf("call %d of %d: remembered = %v", i, len(keys), known)
		}
	}
}

func threeLevels() *spender {
	steps := []Step{budget(amount.Max, Rolling(day)), budget(amount.Max, Rolling(day)), budget(amount.Max, Rolling(day))}
	steps[0].Holder, steps[1].Holder = Holder{"workflow", "agent"}, Holder{Budget: "workflow"}
	s := newSpender(steps...)
	s.Retain("workflow", Retention{Keep: day})
	return s
}

func bytesPerReservation() float64 {
	const live = 100_000
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	s, before := threeLevels(), heap()
	for range live {
		must(s.Reserve(s.call(1)))
	}
	return (heap() - before) / float64(s.Open())
}

func TestLiveReservationIsSmall(t *testing.T) {
	if size := bytesPerReservation(); size > 200 {
		t.Errorf("a live reservation takes %.0f bytes", size)
	}
}

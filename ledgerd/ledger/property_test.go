package ledger

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"irbudget.dev/irbudget/internal/amount"
)

// TestInvariants holds the ledger to its twin through random calls, repeats,
// edits, clock steps and crashes. The subtest's name is its seed.
func TestInvariants(t *testing.T) {
	var admitted, denied int
	for seed := range uint64(60) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			w := newWorld(t, seed)
			for range 500 {
				w.step()
			}
			admitted, denied = admitted+len(w.twin.calls), denied+w.denied
		})
	}
	if admitted < denied/5 || denied < admitted/5 {
		t.Errorf("%d calls were admitted and %d denied, so one side is hardly tested", admitted, denied)
	}
}

var units = []string{"USD", "records"}

// world is a tenant with two workflows and four agents.
type world struct {
	*testing.T
	random *rand.Rand
	// pace is the scale of this world's windows and pauses.
	pace   time.Duration
	ledger *Ledger
	twin   twin
	denied int

	tenant, workflows, shares []Step
	paths                     []*Path

	// What a crash leaves: a snapshot, and the journal since.
	snapshot []byte
	journal  []func(*Ledger) error
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{T: t, random: rand.New(rand.NewPCG(seed, 7)), ledger: New()}
	w.pace = []time.Duration{time.Second, 40 * time.Second, 20 * time.Minute, 6 * time.Hour, 3 * day}[seed%5]
	// Berlin's clocks go back the next morning.
	w.advance(time.Date(2026, 10, 24, 22, 0, 0, 0, time.UTC))
	w.tenant = []Step{{Holder: Holder{Budget: "tenant"}}}
	w.workflows = []Step{{Holder: Holder{Budget: "metals"}}, {Holder: Holder{Budget: "paper"}}}
	limits, keep := w.limits(40), Retention{}
	for _, l := range limits {
		keep = Retention{max(keep.Keep, l.Window.Span()), keep.Lifetime || l.Window.Span() == 0}
	}
	w.log(func(l *Ledger) error { l.Retain("tenant", keep); return nil })
	w.ledger.Retain("tenant", keep)
	for i := range 4 {
		w.shares = append(w.shares, Step{Holder: Holder{"tenant", fmt.Sprint("agent", i)}, Limits: limits})
	}
	w.edit()
	return w
}

func (w *world) limits(scale int) (limits []Limit) {
	berlin, _ := time.LoadLocation("Europe/Berlin")
	kathmandu, _ := time.LoadLocation("Asia/Kathmandu")
	for range 1 + w.random.IntN(3) {
		limit := Limit{Unit: units[w.random.IntN(2)], Amount: amount.Amount(scale + w.random.IntN(scale))}
		switch n := w.random.IntN(8); {
		case n < 5:
			limit.Window = Rolling(w.pace + time.Duration(w.random.Int64N(int64(20*w.pace))))
		case n < 7:
			limit.Window = Calendar(Period(1+w.random.IntN(4)), []*time.Location{berlin, kathmandu}[w.random.IntN(2)])
		default:
			limit.Amount *= 8
		}
		limits = append(limits, limit)
	}
	return limits
}

// edit gives the budgets new limits and windows, which must forget nothing.
func (w *world) edit() {
	w.tenant[0].Limits = w.limits(120)
	for i := range w.workflows {
		w.workflows[i].Limits, w.workflows[i].Observe = w.limits(70), w.random.IntN(4) == 0
	}
	w.route()
}

func (w *world) route() {
	w.paths = nil
	for i, share := range w.shares {
		w.paths = append(w.paths, &Path{Steps: []Step{share, w.workflows[i%2], w.tenant[0]}})
	}
}

func (w *world) log(entry func(*Ledger) error) {
	now := w.twin.now
	w.journal = append(w.journal, func(l *Ledger) error {
		l.Advance(now)
		return entry(l)
	})
}

func (w *world) advance(to time.Time) {
	w.ledger.Advance(to)
	if to.After(w.twin.now) {
		w.twin.now = to
	}
}

func (w *world) step() {
	switch n := w.random.IntN(100); {
	case n < 40:
		w.reserve()
	case n < 70:
		w.settle()
	case n < 73:
		w.repeat()
	case n < 79:
		w.adjust()
	case n < 94:
		w.advance(w.twin.now.Add(time.Duration((w.random.ExpFloat64() - 0.1) * float64(w.pace))))
	case n < 96:
		w.edit()
	case n < 98:
		w.snapshot, w.journal = must(w.ledger.Snapshot()), nil
	default:
		w.crash()
	}
	if w.random.IntN(4) == 0 {
		w.checkBalances()
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func randomKey(random *rand.Rand) (key Key) {
	binary.LittleEndian.PutUint64(key[:], random.Uint64())
	binary.LittleEndian.PutUint64(key[8:], random.Uint64())
	return key
}

// detached is the call for another ledger, since a Path serves only one.
func detached(c Call) Call {
	c.Path = &Path{Steps: c.Path.Steps}
	return c
}

// reserve checks that there is no overdraft, and no denial without cause.
func (w *world) reserve() {
	c := Call{Key: randomKey(w.random), Digest: w.random.Uint64(), Path: w.paths[w.random.IntN(4)]}
	for _, i := range w.random.Perm(2)[:1+w.random.IntN(2)] {
		c.Charges = append(c.Charges, Charge{units[i], amount.Amount(w.random.IntN(25))})
	}
	may, needed := w.twin.verdict(c)
	d := must(w.ledger.Reserve(c))
	if d.Admitted && !may || !d.Admitted && needed {
		w.Fatalf("admitted = %v, but the twin says may = %v and must = %v", d.Admitted, may, needed)
	}
	if !d.Admitted {
		w.denied++
		w.checkFitsAt(c, d.Breach.FitsAt)
		return
	}
	booked := &twinCall{Call: c}
	booked.Charges = slices.Clone(c.Charges)
	w.twin.calls = append(w.twin.calls, booked)
	w.log(func(l *Ledger) error { return l.Book(detached(c)) })
}

// checkFitsAt lets a copy of the ledger wait for the promised moment.
func (w *world) checkFitsAt(c Call, at time.Time) {
	if at.IsZero() {
		return
	}
	l := must(Restore(must(w.ledger.Snapshot())))
	for key, _, ok := l.Oldest(); ok; key, _, ok = l.Oldest() {
		must(l.Settle(key, Confirmed))
	}
	for _, now := range []time.Time{at.Add(-1), at} {
		l.Advance(now)
		if got := must(l.Reserve(detached(c))).Admitted; got != now.Equal(at) {
			w.Fatalf("the call was to fit at %v, but at %v admitted = %v", at, now, got)
		}
	}
}

func (w *world) recent() *twinCall {
	if len(w.twin.calls) == 0 {
		return nil
	}
	c := w.twin.calls[max(0, len(w.twin.calls)-1-w.random.IntN(8))]
	if c.Key == (Key{}) || c.outcome != 0 && w.twin.now.Sub(c.settled) > rememberFor {
		return nil
	}
	return c
}

// settle checks that only the first outcome counts.
func (w *world) settle() {
	c, outcome := w.recent(), []Outcome{Confirmed, Confirmed, Confirmed, Cancelled, Unknown}[w.random.IntN(5)]
	if key, _, ok := w.ledger.Oldest(); ok && w.random.IntN(3) == 0 {
		for _, c = range w.twin.calls {
			if c.outcome == 0 {
				break
			}
		}
		outcome = Expired
		if c.Key != key {
			w.Fatal("Oldest is not the oldest open call")
		}
	}
	if c == nil {
		return
	}
	var receipt *Receipt
	if outcome == Confirmed && c.outcome == 0 {
		receipt = &Receipt{ReceiptName: ReceiptName{ID: fmt.Sprint(c.Digest)}, Expires: never}
		for _, charge := range c.Charges {
			receipt.Stakes = append(receipt.Stakes, Stake{Unit: charge.Unit, Value: 2 * charge.Amount})
		}
		c.stakes = slices.Clone(receipt.Stakes)
	}
	changed, err := w.ledger.SettleWith(c.Key, outcome, receipt)
	conflict := c.outcome != 0 && c.outcome != outcome && (c.outcome != Expired || outcome == Cancelled)
	if changed != (c.outcome == 0) || errors.Is(err, ErrSettled) != conflict {
		w.Fatalf("settling a call that was %s as %s: changed = %v, %v", c.outcome, outcome, changed, err)
	}
	if changed {
		c.outcome, c.settled = outcome, w.twin.now
		w.log(func(l *Ledger) error { _, err := l.SettleWith(c.Key, outcome, receipt); return err })
	}
}

func (w *world) repeat() {
	c := w.recent()
	if c == nil {
		return
	}
	again := detached(c.Call)
	d, err := w.ledger.Reserve(again)
	if wantRepeat := c.outcome != Cancelled; d.Repeat != wantRepeat || d.Admitted != wantRepeat || (err == nil) != wantRepeat {
		w.Fatalf("repeating a call that was %s: %+v, %v", c.outcome, d, err)
	}
	again.Digest++
	if d, err := w.ledger.Reserve(again); err == nil || d.Admitted {
		w.Fatalf("an id was reused with other content: %+v", d)
	}
}

// adjust refunds or settles a call of any age. The twin rewrites the call as if
// it had always been smaller, or adds a new one for an increase.
func (w *world) adjust() {
	if len(w.twin.calls) == 0 {
		return
	}
	c := w.twin.calls[w.random.IntN(len(w.twin.calls))]
	if c.stakes == nil || c.stakes[0].Final {
		return
	}
	name, stake, charge, some := ReceiptName{ID: fmt.Sprint(c.Digest)}, &c.stakes[0], &c.Charges[0], amount.Amount(w.random.IntN(30))
	var plan *Adjustment
	if w.random.IntN(3) == 0 {
		var err error
		plan, _, err = w.ledger.PlanSettlement("", "", name.ID, stake.Unit, some)
		if err != nil {
			w.Fatal(err)
		}
		stake.Final = true
		if some > charge.Amount {
			w.twin.calls = append(
				w.twin.calls,
				&twinCall{Call: Call{Path: c.Path, Charges: []Charge{{stake.Unit, some - charge.Amount}}}, outcome: Confirmed, settled: w.twin.now},
			)
		}
		charge.Amount = min(charge.Amount, some)
	} else {
		id := fmt.Sprint(w.random.IntN(3))
		plan = must(w.ledger.PlanRefund(name, id, []Charge{{stake.Unit, some}}))
		if (plan == nil) != slices.Contains(c.refunds, id) {
			w.Fatalf("the refund %s, after %v, has the plan %+v", id, c.refunds, plan)
		} else if plan == nil {
			return
		}
		c.refunds, stake.Recovered = append(c.refunds, id), stake.Recovered+some
		charge.Amount = max(0, min(charge.Amount, stake.Value-stake.Recovered))
	}
	if err := w.ledger.Adjust(plan); err != nil {
		w.Fatal(err)
	}
	w.log(func(l *Ledger) error { return l.Adjust(plan) })
}

// crash checks that recovery gives the very same balances.
func (w *world) crash() {
	recovered := must(Restore(w.snapshot))
	for _, entry := range w.journal {
		if err := entry(recovered); err != nil {
			w.Fatal("replay:", err)
		}
	}
	recovered.Advance(w.twin.now)
	w.eachLimit(func(h Holder, limit Limit) {
		if got, want := recovered.Balance(h, limit), w.ledger.Balance(h, limit); got != want {
			w.Fatalf("%v recovered as %+v, not %+v", h, got, want)
		}
	})
	w.ledger = recovered
	w.route()
}

func (w *world) eachLimit(visit func(Holder, Limit)) {
	for _, steps := range [][]Step{w.tenant, w.workflows, w.shares} {
		for _, step := range steps {
			for _, limit := range step.Limits {
				visit(step.Holder, limit)
			}
		}
	}
}

// checkBalances compares every account with the twin, and the tenant's with the sum of its workflows'.
func (w *world) checkBalances() {
	w.eachLimit(func(h Holder, limit Limit) {
		got := w.ledger.Balance(h, limit)
		reserved, exact, late := w.twin.bounds(h, limit)
		if got.Reserved != reserved || got.Committed < exact || got.Committed > late || got.Free != max(0, limit.Amount-reserved-got.Committed) {
			w.Fatalf("%v has %+v under %+v; the twin has %d reserved and %d to %d committed", h, got, limit, reserved, exact, late)
		}
	})
	for _, limit := range w.tenant[0].Limits {
		top := w.ledger.Balance(w.tenant[0].Holder, limit)
		a, b := w.ledger.Balance(w.workflows[0].Holder, limit), w.ledger.Balance(w.workflows[1].Holder, limit)
		if top.Reserved != a.Reserved+b.Reserved || top.Committed != a.Committed+b.Committed {
			w.Fatalf("the tenant has %+v, but its workflows have %+v and %+v", top, a, b)
		}
	}
}

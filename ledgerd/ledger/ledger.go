// Package ledger keeps one tenant's accounts as a pure state machine. It has no
// I/O, locks or clock: time comes in through Advance, and the same calls in the
// same order always give the same state.
//
// A caller that wants durability journals each Reserve that admits a new call
// and each Settle that changes one, acknowledges them only once that is on
// disk, and recovers by replaying them through Book and Settle.
package ledger

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"irbudget.dev/irbudget/internal/amount"
)

const (
	// An open call is never forgotten, and a settled one is remembered long enough
	// to recognise a stray repeat. A later one is a new call, which can charge twice
	// but never overdraw. The cap keeps the index in the processor's cache.
	rememberFor = 10 * time.Minute
	maxSettled  = 50_000

	maxOpen = 1 << 20
	never   = math.MaxInt64
)

// The ways in which an operation can contradict an earlier one, or find no room.
var (
	ErrKeyReused      = errors.New("this id was used for a different call")
	ErrSettled        = errors.New("the call is already settled")
	ErrNotFound       = errors.New("no reservation has this id")
	ErrTooManyPending = fmt.Errorf("the tenant has %d open reservations, which is the limit", maxOpen)
)

// Key identifies a call. Its bytes must be uniformly distributed, as a hash's are.
type Key [16]byte

// Charge is a price in one unit.
type Charge struct {
	Unit   string
	Amount amount.Amount
}

// Call asks for a reservation.
type Call struct {
	Key Key
	// Digest stands for the content, to tell a repeat from a reuse of Key.
	Digest uint64
	Path   *Path
	// Charges are in distinct units.
	Charges []Charge
	// Retry may be nil.
	Retry *Retry
}

// Outcome settles a call. All but Cancelled keep the charge. The values are stored.
type Outcome uint8

// The outcomes.
const (
	Confirmed Outcome = 1
	Cancelled Outcome = 2
	Unknown   Outcome = 3
	Expired   Outcome = 4
)

func (o Outcome) String() string {
	return [...]string{"open", "confirmed", "cancelled", "kept with an unknown outcome", "expired, and its charge stands"}[o]
}

// Decision answers a Call.
type Decision struct {
	Admitted bool
	// Repeat says that the call had been admitted before, and nothing changed.
	Repeat bool
	// Retried says that an earlier attempt has paid, and this one holds no charge.
	Retried bool
	// Breach is the limit that refused the call or, if it was admitted, an
	// observing limit that would have.
	Breach *Breach
}

// Breach is a limit that a charge does not fit. Of several, it is the one that
// has room last.
type Breach struct {
	Holder
	Limit        Limit
	Charge, Free amount.Amount
	// FitsAt is zero if waiting will not help.
	FitsAt time.Time
}

// Balance is an account as one limit sees it.
type Balance struct{ Reserved, Committed, Diversified, Free amount.Amount }

// Used is Reserved and Committed together, less Diversified.
func (b Balance) Used() amount.Amount {
	return b.Committed + min(b.Reserved, amount.Max-b.Committed) - b.Diversified
}

// Ledger is one tenant's accounts. It is not safe for concurrent use.
type Ledger struct {
	now        int64
	accounts   map[accountKey]*account
	retentions map[string]*Retention
	reviews    reviewQueue
	calls      callTable
	retries    retries
	receipts   receipts
	// heldBack has the calls that are at a stress price for now. One that is still open has no booking yet, and maps to nil.
	heldBack map[Key]*booking
	// credits counts the changes that lowered a past charge. Each makes what paths have cached of their windows stale.
	credits uint64
	// preserveAt is never, unless Preserve has been called.
	preserveAt int64
	// damaged lists the accounts that had a total below zero when they were loaded.
	damaged []*account
}

// New returns an empty ledger.
func New() *Ledger {
	l := &Ledger{accounts: map[accountKey]*account{}, retentions: map[string]*Retention{}, heldBack: map[Key]*booking{}, preserveAt: never}
	l.Remember(defaultRemembered)
	return l
}

// Advance moves time forward and drops what can no longer matter. If the clock
// has stepped back, time stands still until it catches up, so that no window
// resets twice.
func (l *Ledger) Advance(now time.Time) {
	l.now = max(l.now, now.UnixNano())
	for t := &l.calls; t.settled.len > 0 && l.now-t.at(t.settled.head).at > int64(rememberFor); {
		t.forgetOldest()
	}
	if l.now <= l.preserveAt {
		l.dropIdle()
	}
	l.retries.trim(l.now)
	l.receipts.trim(l.now)
}

// Now is the ledger's time.
func (l *Ledger) Now() time.Time { return time.Unix(0, l.now).UTC() }

// Admitted says whether this very call has been admitted before.
func (l *Ledger) Admitted(key Key, digest uint64) (bool, error) {
	s := l.calls.find(&key)
	switch {
	case s == 0:
		return false, nil
	case l.calls.at(s).outcome == Cancelled:
		return false, fmt.Errorf("%w: it was %s", ErrSettled, Cancelled)
	case l.calls.at(s).digest != digest:
		return false, ErrKeyReused
	}
	return true, nil
}

// Reserve reserves every charge on every account of the path, or reserves nothing.
func (l *Ledger) Reserve(c Call) (Decision, error) {
	if repeat, err := l.Admitted(c.Key, c.Digest); repeat || err != nil {
		return Decision{Admitted: repeat, Repeat: repeat}, err
	}
	if l.Full() {
		return Decision{}, ErrTooManyPending
	}
	if l.Retrying(c.Retry) {
		d := l.CheckRetry(c.Retry, c.Path.stepOf)
		if d.Admitted {
			c.Charges = nil
			l.book(&c, l.now)
		}
		return d, nil
	}
	d := l.Check(c.Path, c.Charges)
	if d.Admitted {
		l.book(&c, l.now)
	}
	return d, nil
}

// Check decides as Reserve would, and changes no balance.
func (l *Ledger) Check(path *Path, charges []Charge) Decision {
	var enforced, observed *Breach
	for _, charge := range charges {
		checks := l.route(path, charge.Unit).checks
		for i := range checks {
			switch check := &checks[i]; {
			case check.fits(charge.Amount, l.now), l.fitsDiversified(check, charge.Amount, charges):
			case check.step.Observe:
				observed = l.tighter(observed, check, charge.Amount)
			default:
				enforced = l.tighter(enforced, check, charge.Amount)
			}
		}
	}
	if enforced != nil {
		return Decision{Breach: enforced}
	}
	return Decision{Admitted: true, Breach: observed}
}

// tighter returns the breach that has room last, of an earlier one and that of a check.
func (l *Ledger) tighter(b *Breach, c *check, charge amount.Amount) *Breach {
	at := c.account.fitsAt(*c.limit, charge, l.now)
	if b != nil && (b.FitsAt.IsZero() || b.FitsAt.UnixNano() >= at) {
		return b
	}
	b = &Breach{Holder: c.step.Holder, Limit: *c.limit, Charge: charge, Free: l.Balance(c.step.Holder, *c.limit).Free}
	if at != never {
		b.FitsAt = time.Unix(0, at).UTC()
	}
	return b
}

// Book reserves a call that has been decided already. It checks no limit.
func (l *Ledger) Book(c Call) error {
	if l.calls.find(&c.Key) != 0 {
		return ErrKeyReused
	}
	l.book(&c, l.now)
	return nil
}

func (l *Ledger) book(c *Call, at int64) {
	booked := l.calls.add(&l.calls.open, &c.Key)
	booked.digest, booked.at = c.Digest, at
	if len(l.heldBack) > 0 {
		l.takeHeldBack(c.Key) // an earlier call with this id keeps its price
	}
	if c.Retry != nil {
		l.joinEffect(c)
	}
	ln := &booked.line
	for i, charge := range c.Charges {
		if i > 0 {
			ln.next = &line{}
			ln = ln.next
		}
		ln.route, ln.amount = l.route(c.Path, charge.Unit), charge.Amount
		for _, a := range ln.route.accounts {
			a.reserved = a.reserved.plus(totalOf(charge.Amount))
			a.open++
			a.updateEscrow()
		}
	}
}

// Settle closes a reservation and dates its charge now. It reports whether that
// changed anything. Cancelling an unknown key bars it, in case its Reserve is
// still on the way.
func (l *Ledger) Settle(key Key, outcome Outcome) (changed bool, err error) {
	return l.SettleWith(key, outcome, nil)
}

// SettleWith is Settle, and also keeps a receipt for the charge unless that is nil.
func (l *Ledger) SettleWith(key Key, outcome Outcome, receipt *Receipt) (changed bool, err error) {
	t := &l.calls
	var c *call
	switch s := t.find(&key); {
	case s == 0 && outcome != Cancelled:
		return false, ErrNotFound
	case s == 0:
		c = t.add(&t.settled, &key)
	case t.at(s).outcome == 0:
		c = t.at(s)
		if receipt == nil && len(l.retries.byAttempt)+len(l.heldBack) == 0 {
			l.release(c, outcome != Cancelled)
		} else {
			l.releaseAndFollow(c, outcome, receipt)
		}
		t.unlink(&t.open, s)
		t.push(&t.settled, s)
	case t.at(s).outcome == outcome, t.at(s).outcome == Expired && outcome != Cancelled:
		return false, nil
	default:
		return false, fmt.Errorf("%w: it was %s", ErrSettled, t.at(s).outcome)
	}
	c.outcome, c.at = outcome, l.now
	if t.settled.len > maxSettled {
		t.forgetOldest()
	}
	return true, nil
}

func (l *Ledger) release(c *call, commit bool) {
	for ln := &c.line; ln != nil && ln.route != nil; ln = ln.next {
		for _, a := range ln.route.accounts {
			a.reserved = a.reserved.minus(totalOf(ln.amount))
			a.open--
			if commit {
				a.commit(ln.amount, l.now, l.preserveAt)
			}
			a.updateEscrow()
		}
	}
	c.line = line{}
}

// releaseAndFollow is release for a call whose charge a retry, a hold-back or a receipt may change later.
func (l *Ledger) releaseAndFollow(c *call, outcome Outcome, receipt *Receipt) {
	kept := outcome != Cancelled
	effect := l.retries.byAttempt[c.key]
	if effect != nil {
		l.leaveEffect(effect, c, kept)
	}
	_, heldBack := l.heldBack[c.key]
	delete(l.heldBack, c.key)

	var b *booking
	if kept && (effect != nil || heldBack || receipt != nil) {
		b = c.booking(l.now)
	}
	l.release(c, kept)

	if heldBack && b != nil {
		b.key = new(c.key)
		l.heldBack[c.key] = b
	}
	if effect != nil {
		l.endAttempt(effect, b, outcome, receipt)
	} else if receipt != nil {
		l.receipts.add(receipt, b, l.now)
	}
}

// Reserved returns who pays for an open reservation, and what. Both are nil for any other key.
func (l *Ledger) Reserved(key Key) ([]Holder, []Charge) {
	if s := l.calls.find(&key); s != 0 {
		if b := l.calls.at(s).booking(l.now); b != nil {
			return slices.Clone(b.holders), b.charges
		}
	}
	return nil, nil
}

// Oldest returns the open reservation that was made first, for expiry.
func (l *Ledger) Oldest() (key Key, since time.Time, ok bool) {
	if l.calls.open.len == 0 {
		return Key{}, time.Time{}, false
	}
	c := l.calls.at(l.calls.open.head)
	return c.key, time.Unix(0, c.at), true
}

// Open counts the open reservations.
func (l *Ledger) Open() int { return l.calls.open.len }

// Full says that there is no room for another open reservation. See ErrTooManyPending.
func (l *Ledger) Full() bool { return l.Open() >= maxOpen }

// Balance reads an account against a limit.
func (l *Ledger) Balance(h Holder, limit Limit) Balance {
	a := l.accounts[accountKey{h, limit.Unit}]
	if a == nil {
		return Balance{Free: limit.Amount}
	}
	b := a.balance(limit, l.now)
	b.Diversified = l.relief(h, &limit, b.Used(), nil)
	b.Free = max(0, limit.Amount-b.Used())
	return b
}

package ledger

import (
	"slices"
	"time"
)

// defaultRemembered is how many retry keys, and how many receipts, a ledger has room for.
const defaultRemembered = 250_000

// Remember sets how many retry keys, and how many receipts, there is room for. Forgetting
// one early can only leave a charge too high. Snapshots leave this out, and every
// ledger that replays the same journal must have the same number.
func (l *Ledger) Remember(n int) { l.retries.room, l.receipts.room = n, n }

// Retry makes the calls that share Key one effect, with one charge.
type Retry struct {
	Key  Key
	Keep time.Duration
	// Owner is who makes the calls. When there are too many keys, the owner with the most loses its oldest.
	Owner string
	// Reopens makes the charge follow the retry, as long as no attempt is known
	// to have taken effect. The charge is reserved while the retry is open, and
	// then takes its date. Without this, the first attempt's date stands.
	Reopens bool
}

// retryable is an effect whose attempts share a charge. Until one of them is
// kept, an open attempt holds that charge. After that, the booking does.
type retryable struct {
	key      Key
	owner    string
	expires  int64
	attempts []Key
	// kept says that some attempt may have taken effect, and confirmed that one did.
	kept, confirmed bool
	reopens         bool
	// booking is nil until an attempt is kept, and again once a receipt has taken it over.
	booking *booking
	// place is nil once the key is forgotten.
	place *place[*retryable]
}

// inDoubt says whether a retry could be the attempt that takes effect, at a later date than the charge has.
func (e *retryable) inDoubt() bool { return !e.confirmed && e.booking != nil && !e.booking.reopened }

type retries struct {
	byKey, byAttempt map[Key]*retryable
	queue            fairQueue[*retryable]
	room             int
}

// live returns nil if no earlier attempt has paid for the key.
func (r *retries) live(key Key, now int64) *retryable {
	if e := r.byKey[key]; e != nil && now < e.expires {
		return e
	}
	return nil
}

// Retrying says whether an earlier attempt has paid for a call with r, which may be nil.
func (l *Ledger) Retrying(r *Retry) bool { return r != nil && l.retries.live(r.Key, l.now) != nil }

// CheckRetry decides a call for which Retrying is true. If it may be the attempt
// that takes effect, it needs room again in each window that the earlier charge
// has left. stepOf gives today's limits of a holder that paid that charge.
func (l *Ledger) CheckRetry(r *Retry, stepOf func(Holder) Step) Decision {
	e := l.retries.live(r.Key, l.now)
	if !r.Reopens || !e.inDoubt() {
		return Decision{Admitted: true, Retried: true}
	}
	var path Path
	for _, holder := range e.booking.payers() {
		step := stepOf(holder)
		step.Limits = slices.DeleteFunc(slices.Clone(step.Limits), func(limit Limit) bool {
			return limit.Window.counts(e.booking.at, l.now)
		})
		path.Steps = append(path.Steps, step)
	}
	decision := l.Check(&path, e.booking.charges)
	decision.Retried = decision.Admitted
	return decision
}

func (r *retries) add(e *retryable) {
	if r.byKey == nil {
		r.byKey, r.byAttempt = map[Key]*retryable{}, map[Key]*retryable{}
	}
	for _, attempt := range e.attempts {
		r.byAttempt[attempt] = e
	}
	if e.expires == 0 || !e.kept && len(e.attempts) == 0 {
		return
	}
	if earlier := r.byKey[e.key]; earlier != nil {
		r.forget(earlier)
	}
	r.byKey[e.key] = e
	e.place = r.queue.push(e.owner, e)
}

// forget makes the key's next call a new effect. Its open attempts still end as they would have.
func (r *retries) forget(e *retryable) {
	if e.place != nil {
		r.queue.remove(e.place)
		delete(r.byKey, e.key)
		e.place, e.expires = nil, 0
	}
}

func (r *retries) trim(now int64) {
	for r.queue.len() > 0 {
		switch {
		case now >= r.queue.oldest().expires:
			r.forget(r.queue.oldest())
		case r.queue.len() > r.room:
			e := r.queue.oldestOfLargest()
			if e.owner == "" && len(e.attempts) > 0 {
				return // Format 2 waited for these, and its journal must replay as it was written.
			}
			r.forget(e)
		default:
			return
		}
	}
}

// joinEffect starts a new effect for an attempt that is charged, and adds any other to the effect that it repeats.
func (l *Ledger) joinEffect(c *Call) {
	r := c.Retry
	if len(c.Charges) > 0 {
		l.retries.add(&retryable{key: r.Key, owner: r.Owner, expires: l.now + int64(r.Keep), attempts: []Key{c.Key}})
	} else if e := l.retries.live(r.Key, l.now); e != nil {
		e.attempts = append(e.attempts, c.Key)
		e.reopens = r.Reopens
		l.retries.byAttempt[c.Key] = e
		l.reopenIfInDoubt(e)
	}
	l.retries.trim(l.now)
}

func (l *Ledger) reopenIfInDoubt(e *retryable) {
	if e.reopens && len(e.attempts) > 0 && e.inDoubt() {
		l.reopen(e.booking)
	}
}

// leaveEffect hands the charge to c if that may have taken effect, and to another
// attempt if not, so the charge is released only when every attempt has failed.
func (l *Ledger) leaveEffect(e *retryable, c *call, kept bool) {
	delete(l.retries.byAttempt, c.key)
	e.attempts = slices.DeleteFunc(e.attempts, func(k Key) bool { return k == c.key })
	for _, key := range e.attempts {
		other := l.calls.at(l.calls.find(&key))
		if kept && other.line.route != nil || !kept && c.line.route != nil {
			c.line, other.line = other.line, c.line
			return
		}
	}
}

// endAttempt tells an effect how one of its attempts ended. b is that attempt's booking, if it held the charge.
func (l *Ledger) endAttempt(e *retryable, b *booking, outcome Outcome, receipt *Receipt) {
	kept := outcome != Cancelled
	if kept && !e.kept {
		e.kept, e.booking = true, b
	}
	if outcome == Confirmed || kept && receipt != nil {
		e.confirmed = true
	}
	if e.booking != nil && e.booking.reopened {
		e.booking.attempted = e.booking.attempted || kept
		if e.confirmed || len(e.attempts) == 0 {
			l.close(e.booking)
		}
	}
	if kept && receipt != nil {
		l.receipts.add(receipt, e.booking, l.now)
		e.booking = nil
	}
	l.reopenIfInDoubt(e)
	if !e.kept && len(e.attempts) == 0 {
		l.retries.forget(e)
	}
}

package ledger

import (
	"slices"
	"time"
)

// maxRemembered bounds the retry keys, and the receipts, of a tenant. Forgetting
// the oldest early can only leave a charge too high.
const maxRemembered = 250_000

// Retry makes the calls that share Key one effect, with one charge.
type Retry struct {
	Key  Key
	Keep time.Duration
}

// retryable is an effect whose attempts share a charge. While it is reserved,
// one of the open attempts holds it.
type retryable struct {
	key      Key
	expires  int64
	attempts []Key
	// kept says that some attempt may have taken effect.
	kept bool
	// booking waits for an attempt that brings the receipt.
	booking *booking
}

type retries struct {
	byKey, byAttempt map[Key]*retryable
	queue            []*retryable
}

func (r *retries) live(key Key, now int64) *retryable {
	if e := r.byKey[key]; e != nil && now < e.expires && (e.kept || len(e.attempts) > 0) {
		return e
	}
	return nil
}

// Retrying says whether an earlier attempt has paid for a call with r, which may be nil.
func (l *Ledger) Retrying(r *Retry) bool { return r != nil && l.retries.live(r.Key, l.now) != nil }

func (r *retries) add(e *retryable) {
	if r.byKey == nil {
		r.byKey, r.byAttempt = map[Key]*retryable{}, map[Key]*retryable{}
	}
	r.byKey[e.key], r.queue = e, append(r.queue, e)
	for _, attempt := range e.attempts {
		r.byAttempt[attempt] = e
	}
}

// join starts a new effect for an attempt that is charged.
func (r *retries) join(c *Call, now int64) {
	if len(c.Charges) > 0 {
		r.add(&retryable{key: c.Retry.Key, expires: now + int64(c.Retry.Keep), attempts: []Key{c.Key}})
	} else if e := r.live(c.Retry.Key, now); e != nil {
		e.attempts, r.byAttempt[c.Key] = append(e.attempts, c.Key), e
	}
	r.trim(now)
}

func (r *retries) trim(now int64) {
	for len(r.queue) > 0 {
		e := r.queue[0]
		if len(e.attempts) > 0 || e.kept && now < e.expires && len(r.queue) <= maxRemembered {
			return
		}
		if r.byKey[e.key] == e {
			delete(r.byKey, e.key)
		}
		r.queue[0], r.queue = nil, r.queue[1:]
	}
}

// leave hands the charge to c if that may have taken effect, and to another
// attempt if not, so the charge is released only when every attempt has failed.
func (l *Ledger) leave(e *retryable, c *call, kept bool) {
	delete(l.retries.byAttempt, c.key)
	e.attempts = slices.DeleteFunc(e.attempts, func(k Key) bool { return k == c.key })
	for _, key := range e.attempts {
		if other := l.calls.at(l.calls.find(&key)); kept && other.line.route != nil || !kept && c.line.route != nil {
			c.line, other.line = other.line, c.line
			return
		}
	}
}

// follow runs just before c is released, and keeps its booking for whatever may still change it.
func (l *Ledger) follow(c *call, kept bool, receipt *Receipt) {
	e := l.retries.byAttempt[c.key]
	if e != nil {
		l.leave(e, c, kept)
	}
	_, held := l.heldBack[c.key]
	if delete(l.heldBack, c.key); !kept || e == nil && receipt == nil && !held {
		return
	}
	b := c.booking(l.now)
	if held && b != nil {
		b.key, l.heldBack[c.key] = new(c.key), b
	}
	if e != nil {
		if !e.kept {
			e.kept, e.booking = true, b
		}
		if b = e.booking; receipt != nil {
			e.booking = nil
		}
	}
	if receipt != nil {
		l.receipts.add(receipt, b, l.now)
	}
}

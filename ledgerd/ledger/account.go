package ledger

import (
	"sort"
	"time"

	"irbudget.dev/irbudget/internal/amount"
)

type accountKey struct {
	Holder
	unit string
}

// account is one holder's balance in one unit. It stores totals and not limits.
// Windows are computed when they are read, so editing a limit cannot reset it.
type account struct {
	key       accountKey
	retention *Retention

	reserved  total
	open      int   // counts the reservations, since one may be of zero
	committed total // since the account was made
	// marks dates the committed total. Its length is bounded by the grid, not
	// by the number of calls.
	marks                   []mark
	thinAt                  int
	firstCommit, lastCommit int64

	escrow *escrow // may be nil
	// escrowed is the part of reserved that escrows have set aside and not spent.
	escrowed total

	reviewAt int64 // see Ledger.dropIdle
	dropped  bool
}

// mark is the committed total just before a time. Whatever was committed beyond that total is dated at that time or later.
type mark struct {
	at     int64
	before total
}

// commit adds a charge that is dated now. It tidies the marks too, but keeps those that mattered at preserveAt.
func (a *account) commit(charge amount.Amount, now, preserveAt int64) {
	if n := len(a.marks); n == 0 || now-a.marks[n-1].at >= int64(finestGrid) {
		a.forget(min(now, preserveAt))
		a.marks = append(a.marks, mark{floor(now, finestGrid), a.committed})
		if len(a.marks) >= a.thinAt {
			a.thin(now, preserveAt)
		}
	}
	if a.lastCommit == 0 {
		a.firstCommit = now
	}
	a.committed = a.committed.plus(totalOf(charge))
	a.lastCommit = now
}

// amend adds to or takes from a charge dated at, as if it had been so all
// along. So only the windows that still count it change. It never takes more
// than was committed on that date, so no balance can fall below zero.
func (a *account) amend(change amount.Amount, at int64) {
	if !a.covers(at) {
		return
	}
	next := a.markAfter(at)
	more := totalOf(max(change, 0))
	less := totalOf(max(-change, 0))
	if dated := a.datedBefore(next); dated.negative() {
		less = total{}
	} else if dated.minus(less).negative() {
		less = dated
	}
	a.shift(next, more.minus(less))
}

// covers is false for a date whose charges were in an earlier account, which has been dropped.
func (a *account) covers(at int64) bool { return a.firstCommit <= at && at <= a.lastCommit }

// markAfter returns the index of the first mark that is later than at.
func (a *account) markAfter(at int64) int {
	return sort.Search(len(a.marks), func(i int) bool { return a.marks[i].at > at })
}

// datedBefore is what was committed between a mark and the one before it.
// The index may be len(a.marks), for the newest charges.
func (a *account) datedBefore(mark int) total {
	if mark == 0 {
		return a.before(0)
	}
	return a.before(mark).minus(a.before(mark - 1))
}

// shift changes what was committed just before a mark. The change may be negative.
func (a *account) shift(mark int, change total) {
	a.committed = a.committed.plus(change)
	for i := mark; i < len(a.marks); i++ {
		a.marks[i].before = a.marks[i].before.plus(change)
	}
}

// forget drops the dates that no window within the retention can count.
func (a *account) forget(now int64) {
	horizon := now - a.retention.reach()
	for len(a.marks) > 0 && a.marks[0].at < horizon {
		a.marks = a.marks[1:]
	}
}

// thin keeps one mark in each grid step. A window's edge lags by up to a step,
// so the grid is that of a somewhat younger age.
func (a *account) thin(now, preserveAt int64) {
	kept := a.marks[:1]
	for _, m := range a.marks[1:] {
		last := kept[len(kept)-1]
		age := time.Duration(now - m.at)
		if last.at < preserveAt {
			age = time.Duration(min(now, preserveAt) - m.at)
		}
		if floor(m.at, grid(age-age/50)) > last.at {
			kept = append(kept, m)
		}
	}
	a.marks = kept
	a.thinAt = len(kept) + len(kept)/4 + 16
}

// freed is the part of committed that w does not count at now. It only grows with time.
func (a *account) freed(w Window, now int64) total {
	if w.Span() == 0 {
		return total{}
	}
	start := w.start(now)
	i := sort.Search(len(a.marks), func(i int) bool { return a.marks[i].at >= start })
	return a.before(i)
}

func (a *account) before(mark int) total {
	if mark == len(a.marks) {
		return a.committed
	}
	return a.marks[mark].before
}

func (a *account) used(freed total) total { return a.committed.minus(freed).plus(a.reserved) }

func (a *account) balance(limit Limit, now int64) Balance {
	freed := a.freed(limit.Window, now)
	return Balance{Reserved: a.reserved.capped(), Committed: a.committed.minus(freed).capped()}
}

// fitsAt is when a charge that does not fit now would, if open reservations
// were confirmed now and nothing else were spent.
func (a *account) fitsAt(limit Limit, charge amount.Amount, now int64) int64 {
	if limit.Window.Span() == 0 || charge > limit.Amount {
		return never
	}
	room := limit.Amount - charge
	if a.reserved.exceeds(room) {
		return limit.Window.frees(now, now)
	}
	last := sort.Search(len(a.marks), func(i int) bool { return !a.used(a.before(i + 1)).exceeds(room) })
	return limit.Window.frees(a.marks[last].at, now)
}

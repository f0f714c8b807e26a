package ledger

import (
	"sort"
	"time"

	"irbudget.dev/irbudget/internal/amount"
)

// CommittedAt is what a limit counted as committed at an earlier time, to within
// about a hundredth of that time's age.
func (l *Ledger) CommittedAt(h Holder, limit Limit, at time.Time) amount.Amount {
	a := l.accounts[accountKey{h, limit.Unit}]
	if a == nil {
		return 0
	}
	later := a.markAfter(at.UnixNano())
	return a.before(later).minus(a.freed(limit.Window, at.UnixNano())).capped()
}

// Room is when a window stops counting what is committed now.
type Room struct {
	// Next is freed at NextAt, and the last of it at AllAt. All are zero if nothing will be.
	Next          amount.Amount
	NextAt, AllAt time.Time
}

// Room reads an account against a limit.
func (l *Ledger) Room(h Holder, limit Limit) Room {
	a, w := l.accounts[accountKey{h, limit.Unit}], limit.Window
	if a == nil || w.Span() == 0 {
		return Room{}
	}
	freed := a.freed(w, l.now)
	freesBy := func(mark int) amount.Amount { return a.before(mark + 1).minus(freed).capped() }
	start := sort.Search(len(a.marks), func(i int) bool { return a.marks[i].at >= w.start(l.now) })
	first := start + sort.Search(len(a.marks)-start, func(i int) bool { return freesBy(start+i) > 0 })
	if first == len(a.marks) {
		return Room{}
	}
	last := first + sort.Search(len(a.marks)-first, func(i int) bool { return a.before(first+i+1) == a.committed })
	next := w.frees(a.marks[first].at, l.now)
	return Room{a.freed(w, next).minus(freed).capped(), time.Unix(0, next).UTC(), time.Unix(0, w.frees(a.marks[last].at, l.now)).UTC()}
}

package ledger

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

// isDamaged says whether more was credited on some date than was charged on it.
// Only a ledger of format 2 or earlier could do that.
func (a *account) isDamaged() bool {
	for mark := range len(a.marks) + 1 {
		if a.datedBefore(mark).negative() {
			return true
		}
	}
	return false
}

// mend takes back the credits that had no charge.
func (a *account) mend() {
	for mark := range len(a.marks) + 1 {
		if dated := a.datedBefore(mark); dated.negative() {
			a.shift(mark, total{}.minus(dated))
		}
	}
}

// Damaged lists the holders that have been credited more than they were charged.
func (l *Ledger) Damaged() (holders []Holder) {
	for _, a := range l.damaged {
		if !a.dropped && a.isDamaged() && !slices.Contains(holders, a.key.Holder) {
			holders = append(holders, a.key.Holder)
		}
	}
	slices.SortFunc(holders, Holder.compare)
	return holders
}

func (h Holder) compare(other Holder) int {
	return cmp.Or(cmp.Compare(h.Budget, other.Budget), cmp.Compare(h.Agent, other.Agent))
}

// Difference is an account whose total a recount changes. The totals run from
// when the account was made, and Before is negative if it had wrapped.
type Difference struct {
	Holder
	Unit          string
	Before, After amount.Amount
}

// Recount compares the accounts with those of a ledger that was rebuilt from the
// journal. It returns the accounts to Import so that the two agree, and the totals
// that this would change. With dates set, it takes every account's dates from the
// rebuilt ledger too. That ledger is of no use afterwards, and l is not changed.
func (l *Ledger) Recount(rebuilt *Ledger, dates bool) (accounts []byte, differences []Difference, _ error) {
	for _, a := range l.damaged {
		if !a.dropped {
			rebuilt.account(a.key) // An account with nothing in it may have been dropped there.
		}
	}
	var s journalv1.LedgerSnapshot
	for key, right := range rebuilt.accounts {
		right.mend() // The journal may start from a snapshot that was already damaged.
		current := cmp.Or(l.accounts[key], &account{})
		differs := current.committed != right.committed || current.isDamaged()
		if differs || dates {
			s.Accounts = append(s.Accounts, right.stored())
		}
		if differs && !IsTally(key.unit) {
			differences = append(differences, Difference{key.Holder, key.unit, current.committed.signed(), right.committed.signed()})
		}
	}
	slices.SortFunc(differences, func(a, b Difference) int { return cmp.Or(a.compare(b.Holder), cmp.Compare(a.Unit, b.Unit)) })
	accounts, err := proto.Marshal(&s)
	return accounts, differences, err
}

// Rewind moves time back, after a clock has been ahead. A charge that is dated
// later than the new time is dated at it, so it counts for a whole window from then.
func (l *Ledger) Rewind(to time.Time) {
	now := to.UnixNano()
	if now >= l.now {
		return
	}
	by := l.now - now
	l.now = now
	l.credits++
	for _, a := range l.reviews {
		a.rewind(now)
	}
	for _, q := range []*queue{&l.calls.open, &l.calls.settled} {
		for s := q.head; s != 0; s = l.calls.at(s).next {
			l.calls.at(s).at = min(l.calls.at(s).at, now)
		}
	}
	for receipt := range l.receipts.queue.values() {
		receipt.Expires -= max(0, receipt.booking.at-now)
		receipt.booking.rewind(now)
	}
	for e := range l.retries.queue.values() {
		e.expires -= by
		e.booking.rewind(now)
	}
	for _, e := range l.retries.byAttempt {
		e.booking.rewind(now)
	}
	for _, b := range l.heldBack {
		b.rewind(now)
	}
}

func (a *account) rewind(now int64) {
	a.firstCommit = min(a.firstCommit, now)
	a.lastCommit = min(a.lastCommit, now)
	a.reviewAt = min(a.reviewAt, now) // This keeps the order of the heap.

	// One mark at the new time stands for all the later ones.
	step := floor(now, finestGrid)
	if first := a.markAfter(step - 1); first < len(a.marks) {
		a.marks = append(a.marks[:first], mark{step, a.marks[first].before})
	}
}

// rewind may be called on nil.
func (b *booking) rewind(now int64) {
	if b == nil {
		return
	}
	b.at = min(b.at, now)
	for i := range b.increases {
		b.increases[i].at = min(b.increases[i].at, now)
	}
}

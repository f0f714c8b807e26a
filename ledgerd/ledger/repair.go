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

// Damaged says whether any account has been credited more than it was charged.
func (l *Ledger) Damaged() bool {
	return slices.ContainsFunc(l.damaged, func(a *account) bool { return !a.dropped && a.isDamaged() })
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

// Preserve keeps all that counted at a time from being forgotten, however far
// time then advances. It is for a ledger that is being rebuilt in order to Rewind to that time.
func (l *Ledger) Preserve(at time.Time) { l.preserveAt = at.UnixNano() }

// Rewind moves time back, after a clock has been ahead. A charge that is dated from
// futureFrom on is dated at the new time, so it counts for a whole window from then.
// futureFrom must not be later than the new time.
func (l *Ledger) Rewind(futureFrom, to time.Time) {
	r := rewind{floor(futureFrom.UnixNano(), finestGrid), to.UnixNano()}
	if r.to >= l.now {
		return
	}
	by := l.now - r.to
	l.now = r.to
	l.credits++
	for _, a := range l.reviews {
		r.account(a)
	}
	for _, q := range []*queue{&l.calls.open, &l.calls.settled} {
		for s := q.head; s != 0; s = l.calls.at(s).next {
			l.calls.at(s).at = r.date(l.calls.at(s).at)
		}
	}
	for receipt := range l.receipts.queue.values() {
		receipt.Expires -= max(0, receipt.booking.at-r.to)
	}
	for e := range l.retries.queue.values() {
		e.expires -= by
	}
	for b := range l.bookings() {
		b.at = r.date(b.at)
		for i := range b.increases {
			b.increases[i].at = r.date(b.increases[i].at)
		}
	}
}

// rewind gives each date from futureFrom on the time to.
type rewind struct{ futureFrom, to int64 }

func (r rewind) date(at int64) int64 {
	if at >= r.futureFrom {
		return r.to
	}
	return at
}

func (r rewind) account(a *account) {
	a.firstCommit = r.date(a.firstCommit)
	a.lastCommit = r.date(a.lastCommit)
	a.reviewAt = min(a.reviewAt, r.to) // This keeps the order of the heap.

	// One mark at the new time stands for all the later ones.
	if first := a.markAfter(r.futureFrom - 1); first < len(a.marks) {
		a.marks = append(a.marks[:first], mark{floor(r.to, finestGrid), a.marks[first].before})
	}
}

package ledger

import (
	"container/heap"
	"time"
)

// Retention says how long accounts matter after their last charge.
type Retention struct {
	// Keep is the longest window that may be asked about.
	Keep time.Duration
	// Lifetime keeps the total after that.
	Lifetime bool
}

// A budget's own accounts outlive any edit or deletion of the budget.
var budgetRetention = Retention{Keep: MaxWindow, Lifetime: true}

// reach allows for the lag of a rolling window's edge.
func (r *Retention) reach() int64 { return int64(r.Keep + grid(r.Keep)) }

// Retain sets how long a budget's per-agent accounts are kept. Keep only ever
// grows, so that shortening a window and restoring it forgives nothing.
func (l *Ledger) Retain(budget string, r Retention) {
	current := l.agentRetention(budget)
	*current = Retention{Keep: max(current.Keep, r.Keep), Lifetime: r.Lifetime}
}

func (l *Ledger) agentRetention(budget string) *Retention {
	r := l.retentions[budget]
	if r == nil {
		r = &Retention{}
		l.retentions[budget] = r
	}
	return r
}

// account finds or makes an account.
func (l *Ledger) account(key accountKey) *account {
	a := l.accounts[key]
	if a == nil {
		a = &account{key: key, retention: &budgetRetention, reviewAt: l.now + int64(time.Minute)}
		if key.Agent != "" {
			a.retention = l.agentRetention(key.Budget)
		}
		l.accounts[key] = a
		heap.Push(&l.reviews, a)
	}
	return a
}

// dropIdle looks at each account only when it could have gone idle, so calls
// never pay for the number of agents.
func (l *Ledger) dropIdle() {
	for len(l.reviews) > 0 && l.reviews[0].reviewAt <= l.now {
		a := l.reviews[0]
		idleAt := a.lastCommit + a.retention.reach()
		switch {
		case a.open > 0:
			a.reviewAt = l.now + int64(time.Minute)
		case a.committed != total{} && idleAt >= l.now:
			a.reviewAt = idleAt + 1
		case a.committed != total{} && a.retention.Lifetime:
			a.marks = nil
			a.reviewAt = l.now + int64(day)
		default:
			a.dropped = true
			delete(l.accounts, a.key)
			heap.Pop(&l.reviews)
			continue
		}
		heap.Fix(&l.reviews, 0)
	}
}

// reviewQueue is a heap of accounts by reviewAt.
type reviewQueue []*account

func (q *reviewQueue) Len() int           { return len(*q) }
func (q *reviewQueue) Less(i, j int) bool { return (*q)[i].reviewAt < (*q)[j].reviewAt }
func (q *reviewQueue) Swap(i, j int)      { (*q)[i], (*q)[j] = (*q)[j], (*q)[i] }
func (q *reviewQueue) Push(a any)         { *q = append(*q, a.(*account)) }

func (q *reviewQueue) Pop() any {
	last := len(*q) - 1
	a := (*q)[last]
	(*q)[last] = nil
	*q = (*q)[:last]
	return a
}

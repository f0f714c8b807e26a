package ledgerd

import (
	"container/heap"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/surge"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// maxHoldBacks leaves any further call at its stress price.
const maxHoldBacks = 250_000

// holdBacks is a heap by the time of the next look.
type holdBacks struct {
	byKey map[string]*journalv1.HoldBack
	looks []look
}

type look struct {
	at  int64
	key string
}

func (q *holdBacks) Len() int           { return len(q.looks) }
func (q *holdBacks) Less(i, j int) bool { return q.looks[i].at < q.looks[j].at }
func (q *holdBacks) Swap(i, j int)      { q.looks[i], q.looks[j] = q.looks[j], q.looks[i] }
func (q *holdBacks) Push(l any)         { q.looks = append(q.looks, l.(look)) }

func (q *holdBacks) Pop() any {
	q.looks = q.looks[:len(q.looks)-1]
	return nil
}

func (q *holdBacks) add(h *journalv1.HoldBack) {
	q.byKey[string(h.Key)] = h
	heap.Push(q, look{h.DueUnixNanos, string(h.Key)})
}

// holdBack returns nil for a call that has no stress price to lose.
func (t *tenant) holdBack(a *admission, p *plan) *journalv1.HoldBack {
	if p.calm == nil || a.hold != nil || len(t.holdBacks.byKey) >= maxHoldBacks {
		return nil
	}
	now := t.now()
	return &journalv1.HoldBack{Key: a.key[:], Correlations: a.call.Correlations, SinceUnixNanos: now, DueUnixNanos: now + int64(p.route.HoldBack), Calm: ledger.StoreCharges(p.calm)}
}

func (t *tenant) sweepHoldBacks(b *journalv1.Batch) {
	t.feedDetectors()
	for q, n := &t.holdBacks, 0; q.Len() > 0 && q.looks[0].at <= t.now() && n < 16*maxBatch; n++ {
		if h := q.byKey[q.looks[0].key]; h != nil && h.DueUnixNanos <= t.now() {
			held, open := t.ledger.HeldBack(ledger.Key(h.Key))
			verdict, correlation := t.judge(h.Correlations, h.SinceUnixNanos)
			if held && (open || verdict == surge.Undecided) {
				q.looks[0].at = t.now() + int64(t.detectorScale)/16
				heap.Fix(q, 0)
				continue
			}
			t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_HoldBackEnded{HoldBackEnded: &journalv1.HoldBackEnded{Key: h.Key, Surge: correlation}}})
		}
		heap.Pop(q)
	}
}

func (t *tenant) endHoldBack(ended *journalv1.HoldBackEnded) {
	h := t.holdBacks.byKey[string(ended.Key)]
	if delete(t.holdBacks.byKey, string(ended.Key)); h == nil {
		return
	}
	var calm []ledger.Charge
	if ended.Surge == "" {
		calm = ledger.LoadCharges(h.Calm)
	}
	t.ledger.EndHoldBack(ledger.Key(h.Key), calm)
}

package tenant

import (
	"container/heap"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/surge"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// holdBacks has the calls that are charged their stress price, and may yet prove to be calm.
type holdBacks struct {
	byKey map[string]*journalv1.HoldBack
	// reviews only schedules the sweeps, and is not stored. It may have calls that have ended.
	reviews reviewHeap
}

func newHoldBacks() holdBacks { return holdBacks{byKey: map[string]*journalv1.HoldBack{}} }

func (hs *holdBacks) add(h *journalv1.HoldBack) {
	hs.byKey[string(h.Key)] = h
	heap.Push(&hs.reviews, review{h.DueUnixNanos, string(h.Key)})
}

// take returns nil for a call that is not held back.
func (hs *holdBacks) take(key []byte) *journalv1.HoldBack {
	h := hs.byKey[string(key)]
	delete(hs.byKey, string(key))
	return h
}

// holdBackFor returns nil for a call that has no stress price to lose.
func (t *Turn) holdBackFor(call *Call, d *decision) *journalv1.HoldBack {
	if d.price.Calm == nil || call.hold != nil || len(t.holdBacks.byKey) >= t.config.Capacity.HoldBacks {
		return nil
	}
	return &journalv1.HoldBack{
		Key: call.key[:], Correlations: correlations(call, d.route), Calm: ledger.StoreCharges(d.price.Calm),
		SinceUnixNanos: t.now(), DueUnixNanos: t.now() + int64(d.route.HoldBack),
	}
}

// sweepHoldBacks ends those that are due. One whose call is still open, or cannot be judged yet, is reviewed again later.
func (t *Turn) sweepHoldBacks() {
	reviews := &t.holdBacks.reviews
	for range maxSwept {
		if reviews.Len() == 0 || (*reviews)[0].at > t.now() {
			return
		}
		key := heap.Pop(reviews).(review).key
		h := t.holdBacks.byKey[key]
		if h == nil || h.DueUnixNanos > t.now() {
			continue // It has ended. If a later call has its key, that has a review of its own.
		}
		tracked, open := t.ledger.HeldBack(ledger.Key(h.Key))
		verdict, correlation := t.detectors.judge(h.Correlations, h.SinceUnixNanos, t.now())
		if tracked && (open || verdict == surge.Undecided) {
			heap.Push(reviews, review{t.now() + int64(t.detectors.scale)/16, key})
			continue
		}
		ended := &journalv1.HoldBackEnded{Key: h.Key, Surge: correlation}
		t.record(&journalv1.Entry{Kind: &journalv1.Entry_HoldBackEnded{HoldBackEnded: ended}})
	}
}

type review struct {
	at  int64
	key string
}

// reviewHeap has the earliest review first.
type reviewHeap []review

func (h reviewHeap) Len() int      { return len(h) }
func (h reviewHeap) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *reviewHeap) Push(r any)   { *h = append(*h, r.(review)) }

func (h reviewHeap) Less(i, j int) bool {
	if h[i].at != h[j].at {
		return h[i].at < h[j].at
	}
	return h[i].key < h[j].key
}

func (h *reviewHeap) Pop() any {
	last := len(*h) - 1
	r := (*h)[last]
	*h = (*h)[:last]
	return r
}

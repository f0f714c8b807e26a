package auditor

import (
	"cmp"
	"slices"
	"time"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

type move struct {
	namespace string
	number    uint64
}

// handOver notes what a namespace takes along as it leaves.
func (b *book) handOver() {
	namespace := b.fence.namespace
	taken := &book{now: b.now}
	copies := map[*effect]*effect{}
	for _, e := range b.effects {
		copies[e] = e.copyFor(namespace, b.now)
		if len(copies[e].payers) > 0 {
			taken.effects = append(taken.effects, copies[e])
		}
	}
	ownOf := func(all memory) (own memory) {
		for _, r := range all {
			if namespaceOf(r.effect.owner) == namespace {
				own = append(own, &remembered{r.name, cmp.Or(copies[r.effect], r.effect.copyFor(namespace, b.now)), r.safeUntil, r.goneAt})
			}
		}
		return own
	}
	taken.receipts, taken.retryKeys = ownOf(b.receipts), ownOf(b.retryKeys)
	b.handovers[b.fence] = taken
}

// adopt replaces all that this tenant knew of a namespace with what it brings.
func (b *book) adopt(adopted *journalv1.Adopted) {
	namespace := adopted.Namespace
	for _, e := range b.effects {
		e.payers = slices.DeleteFunc(slices.Clone(e.payers), func(h holder) bool { return namespaceOf(h.budget) == namespace })
	}
	isOwn := func(r *remembered) bool { return namespaceOf(r.effect.owner) == namespace }
	taken := b.book(adopted.FromTenant).handovers[b.fence]
	if gained := b.now - taken.now; gained > clockTolerance && b.lead > b.book(adopted.FromTenant).lead+clockTolerance {
		b.find("freed early: the charges of %s have aged by %v in a move", namespace, time.Duration(gained))
	}
	b.now = max(b.now, taken.now)
	b.effects = append(b.effects, taken.effects...)
	b.receipts = append(slices.DeleteFunc(b.receipts, isOwn), taken.receipts...)
	b.retryKeys = append(slices.DeleteFunc(b.retryKeys, isOwn), taken.retryKeys...)
	for _, state := range adopted.Exceptions {
		b.setException(state)
	}
}

package ledger

import (
	"container/heap"
	"iter"
)

// fairQueue keeps values in order of age, and knows which owner has the most.
// A full table gives up that owner's oldest value, so an owner who floods it
// displaces only its own.
type fairQueue[T any] struct {
	all    chain[T]
	owners map[string]*owner[T]
	bySize ownerHeap[T]
}

// place is a value's position in the two chains that hold it.
type place[T any] struct {
	value T
	owner *owner[T]
	links [2]struct{ older, newer *place[T] }
}

// These index place.links.
const (
	allLinks = iota
	ownerLinks
)

type owner[T any] struct {
	chain[T]
	name      string
	heapIndex int
}

// chain is a doubly linked list. Unlike container/list, it lets one allocation stand in two lists.
type chain[T any] struct {
	oldest, newest *place[T]
	len            int
}

func (q *fairQueue[T]) push(ownerName string, value T) *place[T] {
	o := q.owners[ownerName]
	if o == nil {
		if q.owners == nil {
			q.owners = map[string]*owner[T]{}
		}
		o = &owner[T]{name: ownerName}
		q.owners[ownerName] = o
		heap.Push(&q.bySize, o)
	}
	p := &place[T]{value: value, owner: o}
	q.all.append(p, allLinks)
	o.append(p, ownerLinks)
	heap.Fix(&q.bySize, o.heapIndex)
	return p
}

func (q *fairQueue[T]) remove(p *place[T]) {
	o := p.owner
	q.all.unlink(p, allLinks)
	o.unlink(p, ownerLinks)
	if o.len > 0 {
		heap.Fix(&q.bySize, o.heapIndex)
		return
	}
	heap.Remove(&q.bySize, o.heapIndex)
	delete(q.owners, o.name)
}

func (q *fairQueue[T]) len() int { return q.all.len }

// oldest needs a queue that is not empty.
func (q *fairQueue[T]) oldest() T { return q.all.oldest.value }

// oldestOfLargest returns the value that should make room. It needs a queue that is not empty.
func (q *fairQueue[T]) oldestOfLargest() T { return q.bySize[0].oldest.value }

// values yields the oldest first. The caller may remove the value that it has been given.
func (q *fairQueue[T]) values() iter.Seq[T] {
	return func(yield func(T) bool) {
		for p := q.all.oldest; p != nil; {
			newer := p.links[allLinks].newer
			if !yield(p.value) {
				return
			}
			p = newer
		}
	}
}

func (c *chain[T]) append(p *place[T], links int) {
	p.links[links].older = c.newest
	if c.newest == nil {
		c.oldest = p
	} else {
		c.newest.links[links].newer = p
	}
	c.newest = p
	c.len++
}

func (c *chain[T]) unlink(p *place[T], links int) {
	older, newer := p.links[links].older, p.links[links].newer
	if older == nil {
		c.oldest = newer
	} else {
		older.links[links].newer = newer
	}
	if newer == nil {
		c.newest = older
	} else {
		newer.links[links].older = older
	}
	c.len--
}

// ownerHeap puts the largest owner first. Names break ties, so that every replica evicts the same value.
type ownerHeap[T any] []*owner[T]

func (h ownerHeap[T]) Len() int { return len(h) }

func (h ownerHeap[T]) Less(i, j int) bool {
	if h[i].len != h[j].len {
		return h[i].len > h[j].len
	}
	return h[i].name < h[j].name
}

func (h ownerHeap[T]) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].heapIndex = i
	h[j].heapIndex = j
}

func (h *ownerHeap[T]) Push(value any) {
	o := value.(*owner[T])
	o.heapIndex = len(*h)
	*h = append(*h, o)
}

func (h *ownerHeap[T]) Pop() any {
	last := len(*h) - 1
	o := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	return o
}

package ledger

import (
	"encoding/binary"

	"irbudget.dev/irbudget/internal/amount"
)

// call is an open reservation, or the memory of a settled one.
type call struct {
	key     Key
	digest  uint64
	at      int64 // when it was reserved, or settled
	line    line
	prev    slot
	next    slot
	outcome Outcome // zero while open
}

// line is a call's charge in one unit. Most calls have one, which needs no allocation.
type line struct {
	route  *route
	amount amount.Amount
	next   *line
}

// slot numbers a call in its table. Zero is no call.
type slot uint32

const chunkSlots = 256

// callTable finds calls by key and keeps them in order of age. It stands in for
// a map and two linked lists because it allocates nothing for each call, and
// touches one cache line to look one up.
type callTable struct {
	chunks []*[chunkSlots]call
	slots  slot // handed out so far
	free   slot
	// index is open-addressed. A cell holds 32 bits of the key above its slot.
	index []uint64

	open, settled queue

	// prefetched counts the oldest settled calls whose cells are already in the processor's cache.
	prefetched int
	// sink keeps the compiler from dropping the reads that put them there.
	sink uint64
}

type queue struct {
	head, tail slot
	len        int
}

func (t *callTable) at(s slot) *call { return &t.chunks[s/chunkSlots][s%chunkSlots] }

func hashOf(key *Key) uint32 { return binary.LittleEndian.Uint32(key[:]) }

func (t *callTable) find(key *Key) slot {
	if len(t.index) == 0 {
		return 0
	}
	hash, mask := hashOf(key), uint32(len(t.index)-1)
	for i := hash & mask; t.index[i] != 0; i = (i + 1) & mask {
		if cell := t.index[i]; uint32(cell>>32) == hash && t.at(slot(cell)).key == *key {
			return slot(cell)
		}
	}
	return 0
}

// add makes a blank call at the end of q for a key that the table lacks.
func (t *callTable) add(q *queue, key *Key) *call {
	if 2*(t.open.len+t.settled.len+1) > len(t.index) {
		old := t.index
		t.index = make([]uint64, max(64, 2*len(old)))
		for _, cell := range old {
			if cell != 0 {
				t.place(cell)
			}
		}
	}
	s := t.free
	if s != 0 {
		t.free = t.at(s).next
	} else {
		t.slots++
		s = t.slots
		if int(s/chunkSlots) == len(t.chunks) {
			t.chunks = append(t.chunks, new([chunkSlots]call))
		}
	}
	c := t.at(s)
	c.key, c.digest, c.outcome = *key, 0, 0
	t.place(uint64(hashOf(key))<<32 | uint64(s))
	t.push(q, s)
	return c
}

func (t *callTable) place(cell uint64) {
	mask := uint32(len(t.index) - 1)
	i := uint32(cell>>32) & mask
	for t.index[i] != 0 {
		i = (i + 1) & mask
	}
	t.index[i] = cell
}

// forgetOldest removes the oldest settled call.
func (t *callTable) forgetOldest() {
	s := t.settled.head
	t.unlink(&t.settled, s)
	if t.open.len+t.settled.len == 0 {
		*t = callTable{} // gives back the memory of a burst
		return
	}
	mask := uint32(len(t.index) - 1)
	if t.prefetched > 0 {
		t.prefetched--
	} else {
		t.prefetch(mask)
	}
	hole := hashOf(&t.at(s).key) & mask
	for slot(t.index[hole]) != s {
		hole = (hole + 1) & mask
	}
	// Move back every later cell that a lookup reaches only through the hole.
	for i := (hole + 1) & mask; t.index[i] != 0; i = (i + 1) & mask {
		if home := uint32(t.index[i] >> 32); (i-home)&mask >= (i-hole)&mask {
			t.index[hole], hole = t.index[i], i
		}
	}
	t.index[hole] = 0
	t.at(s).next, t.free = t.free, s
}

// prefetch reads the cells of the next calls to be forgotten. The processor can
// fetch them all at once here, where later it would wait for each in turn.
func (t *callTable) prefetch(mask uint32) {
	var homes [32]uint32
	n := 0
	for next := t.settled.head; next != 0 && n < len(homes); next = t.at(next).next {
		homes[n] = hashOf(&t.at(next).key) & mask
		n++
	}
	for _, home := range homes {
		t.sink += t.index[home]
	}
	t.prefetched = n
}

func (t *callTable) push(q *queue, s slot) {
	c := t.at(s)
	c.prev, c.next = q.tail, 0
	if q.tail != 0 {
		t.at(q.tail).next = s
	} else {
		q.head = s
	}
	q.tail = s
	q.len++
}

func (t *callTable) unlink(q *queue, s slot) {
	c := t.at(s)
	if c.prev != 0 {
		t.at(c.prev).next = c.next
	} else {
		q.head = c.next
	}
	if c.next != 0 {
		t.at(c.next).prev = c.prev
	} else {
		q.tail = c.prev
	}
	q.len--
}

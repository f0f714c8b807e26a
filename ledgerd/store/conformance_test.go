package store

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"
)

// writer is a Turn that remembers every payload in the journal.
type writer struct {
	head Head
	seen []string
	now  time.Time
	next func(seen []string) string
}

func (w *writer) CatchUp(r Record) error {
	w.seen = append(w.seen, string(r.Payload))
	return nil
}

func (w *writer) Decide(now time.Time) ([]byte, error) {
	w.now = now
	if w.next == nil {
		return nil, nil
	}
	w.seen = append(w.seen, w.next(w.seen))
	return []byte(w.seen[len(w.seen)-1]), nil
}

func (w *writer) turn(t *testing.T, s Store, journal string) (err error) {
	w.head, err = s.Append(t.Context(), journal, w.head, w)
	return err
}

// counter writes each record's own index, so a missed record shows.
func counter() *writer {
	return &writer{next: func(seen []string) string { return fmt.Sprint(len(seen)) }}
}

func read(t *testing.T, s Store, journal string) []string {
	t.Helper()
	var w writer
	check(t, w.turn(t, s, journal))
	return w.seen
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func checkCounts(t *testing.T, records []string, atLeast, atMost int) {
	t.Helper()
	if len(records) < atLeast || len(records) > atMost {
		t.Fatalf("the journal has %d records, want %d to %d", len(records), atLeast, atMost)
	}
	for i, record := range records {
		if record != fmt.Sprint(i) {
			t.Fatalf("record %d is %q", i, record)
		}
	}
}

// conformance is what ledgerd needs of any store. newStore returns a function
// that opens the same, initially empty, store each time.
func conformance(t *testing.T, newStore func(*testing.T) (open func() Store)) {
	t.Run("writers take turns and catch up", func(t *testing.T) {
		s := newStore(t)()
		var writers sync.WaitGroup
		for range 4 {
			writers.Go(func() {
				w := counter()
				for range 25 {
					if err := w.turn(t, s, "a"); err != nil {
						t.Error(err)
					}
				}
			})
		}
		writers.Wait()
		checkCounts(t, read(t, s, "a"), 100, 100)
	})

	t.Run("journals are apart, and outlive the process", func(t *testing.T) {
		open := newStore(t)
		s, w := open(), counter()
		check(t, w.turn(t, s, "a"))
		check(t, w.turn(t, s, "a"))
		check(t, counter().turn(t, s, "a-b"))
		check(t, new(writer).turn(t, s, "only-read"))
		snapshot := Record{w.head, []byte("state")}
		check(t, s.SaveSnapshot(t.Context(), "a", snapshot))
		check(t, s.Close())
		if err := w.turn(t, s, "a"); err == nil {
			t.Error("a closed store took a record")
		}

		reopened := open()
		journals, err := reopened.Journals(t.Context())
		want := []Journal{{"a", snapshot.Head}, {"a-b", Head{}.Next([]byte("0")).Head}}
		if err != nil || !slices.Equal(journals, want) || reopened.ID() != s.ID() || s.ID() == newStore(t)().ID() {
			t.Errorf("store %q reopened as %q with journals %v, %v", s.ID(), reopened.ID(), journals, err)
		}
		checkCounts(t, read(t, reopened, "a"), 2, 2)
		checkCounts(t, read(t, reopened, "a-b"), 1, 1)
		for name, want := range map[string]Record{"a": snapshot, "a-b": {}} {
			if got, err := reopened.Snapshot(t.Context(), name); err != nil || got.Head != want.Head || !slices.Equal(got.Payload, want.Payload) {
				t.Errorf("the snapshot of %s is %+v, %v", name, got, err)
			}
		}
	})

	t.Run("another history is noticed", func(t *testing.T) {
		s, w := newStore(t)(), counter()
		check(t, w.turn(t, s, "a"))
		future := w.head.Next(nil).Head
		forked := Head{}.Next([]byte("other")).Head
		for head, want := range map[Head]bool{{}: true, w.head: true, future: false, forked: false} {
			if got, err := s.Contains(t.Context(), "a", head); got != want || err != nil {
				t.Errorf("Contains(%d) = %v, %v", head.Position, got, err)
			}
			if err := (&writer{head: head}).turn(t, s, "a"); errors.Is(err, ErrDiverged) == want {
				t.Errorf("a turn after position %d: %v", head.Position, err)
			}
		}
	})

	t.Run("pruning leaves a base and a chain from it", func(t *testing.T) { testPruning(t, newStore(t)) })
}

// fill writes n records, and returns each head, from the zero one on.
func fill(t *testing.T, s Store, journal string, n int) []Head {
	heads, w := []Head{{}}, counter()
	for range n {
		check(t, w.turn(t, s, journal))
		heads = append(heads, w.head)
	}
	return heads
}

func testPruning(t *testing.T, open func() Store) {
	s := open()
	heads := fill(t, s, "a", 6)
	fill(t, s, "a-b", 2)
	for _, bad := range []Head{heads[6], heads[2].Next([]byte("other")).Head} {
		if err := s.Prune(t.Context(), "a", Record{Head: bad}); !errors.Is(err, errPruneLast) {
			t.Errorf("pruning through %d: %v", bad.Position, err)
		}
	}
	check(t, s.Prune(t.Context(), "a", Record{heads[4], []byte("four")}))
	check(t, s.Prune(t.Context(), "a", Record{heads[2], []byte("two")}))
	check(t, s.Close())

	s = open()
	base, err := s.Base(t.Context(), "a")
	late := &writer{head: base.Head}
	check(t, err)
	check(t, late.turn(t, s, "a"))
	if string(base.Payload) != "four" || !slices.Equal(late.seen, []string{"4", "5"}) {
		t.Errorf("the base is %v, and then come %q", base, late.seen)
	}
	if err := (&writer{head: heads[3]}).turn(t, s, "a"); !errors.Is(err, ErrBrokenChain) {
		t.Errorf("a turn from before the base: %v", err)
	}
	for head, want := range map[Head]bool{heads[1]: true, heads[4]: true, heads[5]: true, heads[3].Next(nil).Head: false} {
		if got, err := s.Contains(t.Context(), "a", head); got != want || err != nil {
			t.Errorf("Contains(%d) = %v, %v", head.Position, got, err)
		}
	}
	checkCounts(t, read(t, s, "a-b"), 2, 2)
}

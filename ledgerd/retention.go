package ledgerd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/store"
)

const pruneEvery = time.Minute

// Retention bounds the journals. What is pruned still counts in every balance,
// but can no longer be audited. Zero is no bound.
type Retention struct {
	// Age is how long a record is kept, if there is room.
	Age time.Duration
	// Bytes is the room for all journals together. The largest gives way first.
	Bytes int64
}

func (s *Server) keepPruning() {
	// Replicas rarely meet, and no harm comes of it if they do.
	for s.pause(pruneEvery/2 + rand.N(pruneEvery)) {
		if err := s.prune(s.ctx); err != nil && s.ctx.Err() == nil {
			s.options.Log.Error(err, "Cannot prune the journals")
		}
	}
}

type sizedJournal struct {
	store.Journal
	bytes int64
}

func (s *Server) prune(ctx context.Context) error {
	journals, failed := s.store.Journals(ctx)
	var sizes []sizedJournal
	var total int64
	times := s.pruningTimes(ctx, journals)
	for _, j := range journals {
		if now, known := times[j.Name]; known {
			failed = errors.Join(failed, s.pruneOld(ctx, j, now))
		}
		bytes, err := s.store.Size(ctx, j.Name)
		sizes, total, failed = append(sizes, sizedJournal{j, bytes}), total+bytes, errors.Join(failed, err)
	}
	s.metrics.JournalBytes.Set(float64(total))
	for room := s.options.Retention.Bytes; room > 0 && total > room; {
		slices.SortFunc(sizes, func(a, b sizedJournal) int { return cmp.Compare(b.bytes, a.bytes) })
		largest := &sizes[0]
		pruned, err := s.pruneWhile(ctx, largest.Journal, func(base store.Head, r store.Record) bool {
			return r.Position-base.Position <= 1+(largest.Position-base.Position)/8
		})
		var left int64 // none of a journal that cannot give way, so that the others are tried
		if pruned && err == nil {
			left, err = s.store.Size(ctx, largest.Name)
		}
		total, largest.bytes, failed = total-largest.bytes+left, left, errors.Join(failed, err)
	}
	return failed
}

// pruningTimes gives the time by which each journal's records are old. It is the
// earlier of the clock's and the tenant's, so that a jump of the clock prunes
// nothing. The registry goes by the earliest. A tenant that does not answer is left out.
func (s *Server) pruningTimes(ctx context.Context, journals []store.Journal) map[string]time.Time {
	clock := s.now().UnixNano()
	earliest, times := clock, map[string]time.Time{}
	for _, found := range journals {
		j := s.tenant(found.Name)
		if j == nil || s.options.Retention.Age == 0 {
			continue
		}
		var now int64
		if _, err := j.do(ctx, func(t *tenant, _ *journalv1.Batch) { now = t.now() }); err == nil {
			times[found.Name] = time.Unix(0, min(clock, now))
			earliest = min(earliest, now)
		}
	}
	times[registryJournal] = time.Unix(0, earliest)
	return times
}

// pruneOld waits until a sixteenth of the age is overdue, since each new base costs a snapshot.
func (s *Server) pruneOld(ctx context.Context, j store.Journal, now time.Time) error {
	age := s.options.Retention.Age
	first, err := s.store.Records(ctx, j.Name, 0, 1)
	if err != nil || age == 0 || len(first) == 0 || first[0].Head == j.Head || now.Sub(dateOf(first[0])) < age+age/16 {
		return err
	}
	_, err = s.pruneWhile(ctx, j, func(_ store.Head, r store.Record) bool { return now.Sub(dateOf(r)) > age })
	return err
}

// dateOf takes a record that cannot be read to be old, so that replaying it reports the fault.
func dateOf(r store.Record) time.Time {
	var b journalv1.Batch
	_ = proto.Unmarshal(r.Payload, &b)
	return time.Unix(0, b.UnixNanos)
}

// pruneWhile replays the oldest records into a new base, so only a chain that verifies is ever pruned.
func (s *Server) pruneWhile(ctx context.Context, j store.Journal, goes func(base store.Head, r store.Record) bool) (pruned bool, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("the journal %s: %w", j.Name, err)
		}
	}()
	base, err := s.store.Base(ctx, j.Name)
	if err != nil {
		return false, err
	}
	var state machine
	if j.Name == registryJournal {
		state, err = restoreRegistry(base.Payload)
	} else {
		state, err = s.restoreTenant(base.Payload)
	}
	if err != nil {
		return false, err
	}
	next := store.Record{}
	next.Head, err = store.Read(ctx, s.store, j.Name, base.Head, func(r store.Record) error {
		if r.Position >= j.Position || !goes(base.Head, r) {
			return store.ErrStop
		}
		return replay(state, r)
	})
	if err != nil || next.Head == base.Head {
		return false, err
	}
	if next.Payload, err = state.snapshot(); err == nil {
		err = s.store.Prune(ctx, j.Name, next)
	}
	if err == nil {
		s.options.Log.Info("Pruned", "journal", j.Name, "through", next.Position, "hash", fmt.Sprintf("%x", next.Hash))
	}
	return err == nil, err
}

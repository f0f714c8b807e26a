package ledgerd

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"k8s.io/apimachinery/pkg/util/wait"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/internal/commitlog"
	"irbudget.dev/irbudget/ledgerd/internal/registry"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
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

// keepPruning waits a random time between rounds, so replicas rarely prune together. No harm comes of it if they do.
func (s *Server) keepPruning() {
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-time.After(wait.Jitter(pruneEvery/2, 2)):
		}
		if err := s.prune(s.ctx); err != nil && s.ctx.Err() == nil {
			s.options.Log.Error(err, "Cannot prune the journals")
		}
	}
}

// prune does what it can for each journal, and returns all the errors together.
func (s *Server) prune(ctx context.Context) error {
	journals, errList := s.store.Journals(ctx)
	return errors.Join(errList, s.pruneByAge(ctx, journals), s.pruneBySize(ctx, journals))
}

// pruneByAge goes by the earlier of the clock and each tenant's time, so that a jump
// of the clock prunes nothing. The registry goes by the earliest of all.
func (s *Server) pruneByAge(ctx context.Context, journals []store.Journal) (failures error) {
	if s.options.Retention.Age == 0 {
		return nil
	}
	clock := s.now()
	earliest := clock
	for _, journal := range journals {
		log := s.tenant(journal.Name)
		if log == nil {
			continue
		}
		now, err := decide(ctx, log, func(turn *tenant.Turn) (time.Time, error) { return turn.Now(), nil })
		if err == nil {
			earliest = earlier(earliest, now)
			err = s.pruneOld(ctx, journal, earlier(clock, now))
		}
		failures = errors.Join(failures, err)
	}
	if i := slices.IndexFunc(journals, func(j store.Journal) bool { return j.Name == registry.Journal }); i >= 0 {
		failures = errors.Join(failures, s.pruneOld(ctx, journals[i], earliest))
	}
	return failures
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

// pruneOld prunes the records that are past the age. Each new base costs a snapshot, so it waits until a sixteenth of the age is overdue.
func (s *Server) pruneOld(ctx context.Context, journal store.Journal, now time.Time) error {
	age := s.options.Retention.Age
	first, err := s.store.Records(ctx, journal.Name, 0, 1)
	if err != nil || len(first) == 0 {
		return err
	}
	if first[0].Head == journal.Head || now.Sub(dateOf(first[0])) < age+age/16 {
		return nil
	}
	_, err = s.pruneWhile(ctx, journal, func(_ store.Head, r store.Record) bool { return now.Sub(dateOf(r)) > age })
	return err
}

// dateOf takes a record that cannot be read to be old, so that replaying it reports the fault.
func dateOf(record store.Record) time.Time {
	var batch journalv1.Batch
	_ = proto.Unmarshal(record.Payload, &batch)
	return time.Unix(0, batch.UnixNanos)
}

// pruneBySize takes an eighth from the largest journal, until they all fit.
func (s *Server) pruneBySize(ctx context.Context, journals []store.Journal) (failures error) {
	sizes := map[string]int64{}
	var total int64
	for _, journal := range journals {
		size, err := s.store.Size(ctx, journal.Name)
		failures = errors.Join(failures, err)
		sizes[journal.Name] = size
		total += size
	}
	s.metrics.JournalBytes.Set(float64(total))

	for room := s.options.Retention.Bytes; room > 0 && total > room; {
		largest := slices.MaxFunc(journals, func(a, b store.Journal) int { return cmp.Compare(sizes[a.Name], sizes[b.Name]) })
		pruned, err := s.pruneWhile(ctx, largest, func(base store.Head, r store.Record) bool {
			return r.Position-base.Position <= 1+(largest.Position-base.Position)/8
		})
		// A journal that cannot give way counts as empty, so that the others are tried.
		var left int64
		if pruned {
			left, err = s.store.Size(ctx, largest.Name)
		}
		failures = errors.Join(failures, err)
		total += left - sizes[largest.Name]
		sizes[largest.Name] = left
	}
	return failures
}

// pruneWhile prunes a journal's oldest records for as long as goes allows, and reports whether there were any.
func (s *Server) pruneWhile(ctx context.Context, journal store.Journal, goes func(base store.Head, r store.Record) bool) (bool, error) {
	restore := func(snapshot []byte) (commitlog.Machine, error) {
		if journal.Name == registry.Journal {
			return registry.Restore(snapshot)
		}
		return s.restoreTenant(journal.Name, snapshot)
	}
	base, err := commitlog.Prune(ctx, s.store, journal, restore, goes)
	if err != nil {
		return false, fmt.Errorf("the journal %s: %w", journal.Name, err)
	}
	if base == (store.Head{}) {
		return false, nil
	}
	s.options.Log.Info("Pruned", "journal", journal.Name, "through", base.Position, "hash", hex.EncodeToString(base.Hash[:]))
	return true, nil
}

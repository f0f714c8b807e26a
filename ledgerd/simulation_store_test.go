package ledgerd

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"testing/synctest"
	"time"

	"irbudget.dev/irbudget/ledgerd/internal/registry"
	"irbudget.dev/irbudget/ledgerd/store"
)

var errSimulated = errors.New("a simulated fault")

// simulatedDisk is what all replicas of a simulation share. It keeps even the records that are pruned, for the checks.
type simulatedDisk struct {
	mu       sync.Mutex
	journals map[string]*simulatedJournal
	clock    func() time.Time
	// written sees each record that becomes durable.
	written func(journal string, record store.Record)
}

type simulatedJournal struct {
	records        []store.Record
	snapshot, base store.Record
	// starts has every state that the journal could be restored from.
	starts []store.Record
}

func (d *simulatedDisk) journal(name string) *simulatedJournal {
	if d.journals[name] == nil {
		d.journals[name] = &simulatedJournal{starts: []store.Record{{}}}
	}
	return d.journals[name]
}

func (j *simulatedJournal) head() store.Head {
	if len(j.records) == 0 {
		return store.Head{}
	}
	return j.records[len(j.records)-1].Head
}

// writeFault is what happens to one turn at a journal.
type writeFault int

const (
	noFault writeFault = iota
	failsAtOnce
	failsBeforeWriting
	failsAfterWriting
	losesSnapshot
)

// simulatedStore is one replica's connection to the disk, until that replica stops.
type simulatedStore struct {
	disk *simulatedDisk
	// Once gated is set, each turn waits in waiting until it is told its fate.
	gated   bool
	waiting map[string]chan writeFault
	// failingReads has the journals whose next read fails.
	failingReads map[string]bool
	// losingSnapshots makes each fail until the next turn.
	losingSnapshots bool
	isCutOff        bool
}

// cutOff makes everything fail from now on, as for a process that has died.
func (s *simulatedStore) cutOff() {
	s.disk.mu.Lock()
	s.isCutOff = true
	for _, turn := range s.waiting {
		turn <- failsAtOnce
	}
	s.disk.mu.Unlock()
	synctest.Wait()
}

// use runs look on a journal, unless the store is failing.
func (s *simulatedStore) use(name string, look func(*simulatedJournal)) error {
	s.disk.mu.Lock()
	defer s.disk.mu.Unlock()
	if s.isCutOff || s.failingReads[name] {
		delete(s.failingReads, name)
		return errSimulated
	}
	look(s.disk.journal(name))
	return nil
}

func (s *simulatedStore) awaitTurn(journal string) writeFault {
	s.disk.mu.Lock()
	if !s.gated || s.isCutOff {
		s.disk.mu.Unlock()
		return noFault
	}
	turn := make(chan writeFault, 1)
	s.waiting[journal] = turn
	s.disk.mu.Unlock()

	fault := <-turn
	s.disk.mu.Lock()
	defer s.disk.mu.Unlock()
	delete(s.waiting, journal)
	s.losingSnapshots = fault == losesSnapshot
	return fault
}

func (s *simulatedStore) Append(ctx context.Context, journal string, after store.Head, turn store.Turn) (store.Head, error) {
	fault := s.awaitTurn(journal)
	if fault == failsAtOnce {
		return after, errSimulated
	}
	head, err := store.Read(ctx, s, journal, after, turn.CatchUp)
	if err != nil {
		return after, err
	}
	payload, err := turn.Decide(s.disk.clock())
	if err != nil || fault == failsBeforeWriting {
		return after, cmp.Or(err, errSimulated)
	}
	if payload != nil {
		record := head.Next(payload)
		head = record.Head
		err = s.use(journal, func(j *simulatedJournal) {
			j.records = append(j.records, record)
			s.disk.written(journal, record)
		})
	}
	if err != nil || fault == failsAfterWriting {
		return after, errSimulated
	}
	return head, nil
}

func (s *simulatedStore) Records(_ context.Context, journal string, after uint64, limit int) (records []store.Record, err error) {
	err = s.use(journal, func(j *simulatedJournal) {
		records = j.records[min(max(after, j.base.Position), uint64(len(j.records))):]
		records = slices.Clone(records[:min(limit, len(records))])
	})
	return records, err
}

func (s *simulatedStore) Contains(_ context.Context, journal string, h store.Head) (found bool, err error) {
	err = s.use(journal, func(j *simulatedJournal) {
		found = h.Position == 0 || h.Position <= uint64(len(j.records)) && j.records[h.Position-1].Head == h
	})
	return found, err
}

func (s *simulatedStore) Journals(context.Context) (journals []store.Journal, _ error) {
	s.disk.mu.Lock()
	defer s.disk.mu.Unlock()
	if s.isCutOff {
		return nil, errSimulated
	}
	for _, name := range slices.Sorted(maps.Keys(s.disk.journals)) {
		if head := s.disk.journals[name].head(); head.Position > 0 {
			journals = append(journals, store.Journal{Name: name, Head: head})
		}
	}
	return journals, nil
}

func (s *simulatedStore) SaveSnapshot(_ context.Context, journal string, snapshot store.Record) error {
	s.disk.mu.Lock()
	defer s.disk.mu.Unlock()
	if s.isCutOff || s.losingSnapshots {
		return errSimulated
	}
	j := s.disk.journal(journal)
	j.snapshot = snapshot
	j.starts = append(j.starts, snapshot)
	return nil
}

func (s *simulatedStore) Snapshot(_ context.Context, journal string) (snapshot store.Record, err error) {
	err = s.use(journal, func(j *simulatedJournal) { snapshot = j.snapshot })
	return snapshot, err
}

func (s *simulatedStore) Prune(_ context.Context, journal string, base store.Record) error {
	return s.use(journal, func(j *simulatedJournal) {
		if base.Position > j.base.Position {
			j.base = base
			j.starts = append(j.starts, base)
		}
	})
}

func (s *simulatedStore) Base(_ context.Context, journal string) (base store.Record, err error) {
	err = s.use(journal, func(j *simulatedJournal) { base = j.base })
	return base, err
}

func (*simulatedStore) Size(context.Context, string) (int64, error) { return 0, nil }
func (*simulatedStore) ID() string                                  { return "simulated" }
func (*simulatedStore) Close() error                                { return nil }

// write is a replica's turn at a journal, which waits to be let through.
type write struct {
	*replica
	journal string
}

func (s *simulation) waitingWrites() (writes []write) {
	for _, r := range s.replicas {
		for _, journal := range slices.Sorted(maps.Keys(r.store.waiting)) {
			writes = append(writes, write{r, journal})
		}
	}
	return writes
}

var writeFaultNames = map[writeFault]string{
	failsAtOnce:        "cannot get its turn",
	failsBeforeWriting: "fails before it writes",
	failsAfterWriting:  "writes, and hears that it failed",
	losesSnapshot:      "cannot save a snapshot",
}

// letThrough runs one batch. Unless that fails, the tenant is inspected at its end.
func (s *simulation) letThrough(w write) {
	fault := noFault
	if s.oneIn(16) {
		fault = pick(s, failsAtOnce, failsBeforeWriting, failsAfterWriting, failsAfterWriting, losesSnapshot)
		s.fault("%s %s, in the journal %s", w.name, writeFaultNames[fault], w.journal)
	}
	if w.journal != registry.Journal {
		s.inspect(w.replica, w.journal)
	}
	w.store.waiting[w.journal] <- fault
}

// breakStore plants a fault that shows only when a replica next reads.
func (s *simulation) breakStore() {
	journal := pick(s, simulatedNamespaces...)
	if s.oneIn(2) {
		s.fault("the snapshot of %s is garbled", journal)
		s.disk.journal(journal).snapshot.Payload = []byte("garbled")
		return
	}
	r := pick(s, s.replicas...)
	s.fault("the next read of %s by %s fails", journal, r.name)
	r.store.failingReads[journal] = true
}

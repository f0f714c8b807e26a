package store

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/go-logr/logr"
	"github.com/go-logr/logr/funcr"

	"irbudget.dev/irbudget/internal/rig"
)

func mustConnect(t *testing.T, dsn string, seed Store) Store {
	t.Helper()
	s, err := OpenPostgres(t.Context(), dsn, seed, logr.Discard())
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

func TestPostgres(t *testing.T) {
	// The store must not rely on either default.
	server := rig.StartPostgres(t, "-c", "synchronous_commit=off", "-c", "default_transaction_isolation=serializable")
	conformance(t, func(t *testing.T) func() Store {
		dsn := server.NewDatabase(t)
		return func() Store { return mustConnect(t, dsn, nil) }
	})
	for name, test := range map[string]func(t *testing.T, dsn string){
		"a new store copies its seed": testSeed,
		"damage is noticed":           testPostgresDamage,
		"a stalled holder is ended":   testStalledHolder,
	} {
		t.Run(name, func(t *testing.T) { test(t, server.NewDatabase(t)) })
	}
	t.Run("acknowledged records survive crashes", func(t *testing.T) { testCrashes(t, server) })
	t.Run("unsafe settings are reported", func(t *testing.T) {
		server.Crash()
		server.Start("-c", "fsync=off")
		logged := ""
		s, err := OpenPostgres(t.Context(), server.NewDatabase(t), nil, funcr.New(func(_, line string) { logged += line }, funcr.Options{}))
		check(t, err)
		if check(t, s.Close()); !strings.Contains(logged, "fsync is off") || strings.Contains(logged, "standby") {
			t.Errorf("logged %s", logged)
		}
	})
}

func testSeed(t *testing.T, dsn string) {
	const records = 2*pageRecords + 1
	seed, w := mustOpen(t, "data", vfs.NewMem()), counter()
	for range records {
		check(t, w.turn(t, seed, "a"))
	}
	check(t, seed.SaveSnapshot(t.Context(), "a", Record{w.head, []byte("state")}))
	s := mustConnect(t, dsn, seed)
	if snapshot, err := s.Snapshot(t.Context(), "a"); err != nil || snapshot.Head != w.head || s.ID() != seed.ID() {
		t.Errorf("the copy %s has the snapshot %v, %v", s.ID(), snapshot, err)
	}
	check(t, w.turn(t, s, "a"))
	checkCounts(t, read(t, mustConnect(t, dsn, seed), "a"), records+1, records+1)
}

func testPostgresDamage(t *testing.T, dsn string) {
	s := mustConnect(t, dsn, nil)
	for journal, damage := range map[string]string{
		"altered": "update irbudget_records set payload = 'x' where journal = 'altered' and position = 1",
		"cut":     "delete from irbudget_records where journal = 'cut' and position = 2",
	} {
		w := counter()
		check(t, errors.Join(w.turn(t, s, journal), w.turn(t, s, journal), s.SaveSnapshot(t.Context(), journal, Record{w.head, []byte("state")})))
		rig.SQL(t, dsn, damage+"; update irbudget_snapshots set payload = 'x'")
		_, errSnapshot := s.Snapshot(t.Context(), journal)
		if err := new(writer).turn(t, s, journal); !errors.Is(err, ErrBrokenChain) || errSnapshot == nil {
			t.Errorf("%s: got %v and %v", journal, err, errSnapshot)
		}
	}
	rig.SQL(t, dsn, "update irbudget_store set format = format + 1")
	if _, err := OpenPostgres(t.Context(), dsn, nil, logr.Discard()); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("opening a newer store: %v", err)
	}
}

func testStalledHolder(t *testing.T, dsn string) {
	s := mustConnect(t, dsn, nil)
	stalled := &writer{next: func([]string) string {
		check(t, counter().turn(t, s, "other"))
		check(t, counter().turn(t, s, "a"))
		return "late"
	}}
	if err := stalled.turn(t, s, "a"); err == nil {
		t.Error("a writer that had lost its turn was acknowledged")
	}
	checkCounts(t, read(t, s, "a"), 1, 1)
}

// Three processes' worth of writers go on while the server crashes under them.
func testCrashes(t *testing.T, server *rig.Postgres) {
	dsn := server.NewDatabase(t)
	var mu sync.Mutex
	var acknowledged []Head
	var done atomic.Bool
	var writers sync.WaitGroup
	finish := func() {
		done.Store(true)
		writers.Wait()
	}
	defer finish()
	for range 3 {
		s := mustConnect(t, dsn, nil)
		writers.Go(func() {
			for w := counter(); !done.Load(); {
				if w.turn(t, s, "a") != nil {
					w = counter()
					continue
				}
				mu.Lock()
				acknowledged = append(acknowledged, w.head)
				mu.Unlock()
			}
		})
	}
	for round := 1; round <= 3; round++ {
		rig.Eventually(t, func() error {
			mu.Lock()
			defer mu.Unlock()
			if len(acknowledged) < 50*round {
				return errors.New("the writers are not getting on")
			}
			return nil
		})
		server.Crash()
		server.Start("-c", "synchronous_commit=off")
	}
	finish()
	s := mustConnect(t, dsn, nil)
	records := read(t, s, "a")
	checkCounts(t, records, len(acknowledged), len(acknowledged)+9)
	heads := []Head{{}}
	for i, record := range records {
		heads = append(heads, heads[i].Next([]byte(record)).Head)
	}
	if i := slices.IndexFunc(acknowledged, func(h Head) bool { return h.Position >= uint64(len(heads)) || heads[h.Position] != h }); i >= 0 {
		t.Errorf("record %d was acknowledged, and is lost", acknowledged[i].Position)
	}
}

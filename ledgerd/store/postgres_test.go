package store

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-logr/logr"
	"github.com/go-logr/logr/funcr"

	"irbudget.dev/irbudget/internal/testenv"
)

func mustConnect(t *testing.T, dsn string) Store {
	t.Helper()
	s, err := OpenPostgres(t.Context(), dsn, logr.Discard())
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

func TestPostgres(t *testing.T) {
	// The store must not rely on either default.
	server := testenv.StartPostgres(t, "-c", "synchronous_commit=off", "-c", "default_transaction_isolation=serializable")
	conformance(t, func(t *testing.T) func() Store {
		dsn := server.NewDatabase(t)
		return func() Store { return mustConnect(t, dsn) }
	})
	for name, test := range map[string]func(t *testing.T, dsn string){
		"the database is the clock": testClock,
		"damage is noticed":         testPostgresDamage,
		"a stalled holder is ended": testStalledHolder,
	} {
		t.Run(name, func(t *testing.T) { test(t, server.NewDatabase(t)) })
	}
	t.Run("sharded", func(t *testing.T) {
		conformance(t, func(t *testing.T) func() Store {
			dsns := server.NewDatabase(t) + "\n" + server.NewDatabase(t)
			return func() Store { return mustConnect(t, dsns) }
		})
		testShards(t, server)
	})
	t.Run("a backup goes through it and back", func(t *testing.T) { testRestorePostgres(t, server) })
	t.Run("acknowledged records survive crashes", func(t *testing.T) { testCrashes(t, server) })
	t.Run("unsafe settings are reported", func(t *testing.T) {
		dsn := server.NewDatabase(t)
		if logged := warnings(t, dsn); logged != "" {
			t.Errorf("with safe settings: %s", logged)
		}
		server.Crash()
		server.Start("-c", "fsync=off")
		server.StartStandby(testenv.FreeAddress(t))
		if logged := warnings(t, dsn); !strings.Contains(logged, "fsync is off") || !strings.Contains(logged, "standby") {
			t.Errorf("logged %s", logged)
		}
	})
}

// The database's clock is put a day behind this process's.
func testClock(t *testing.T, dsn string) {
	testenv.SQL(t, dsn, `create function clock_timestamp() returns timestamptz return pg_catalog.clock_timestamp() - interval '24h'`)
	w := counter()
	check(t, w.turn(t, mustConnect(t, dsn+",pg_catalog"), "a"))
	if time.Since(w.now).Round(time.Hour) != 24*time.Hour {
		t.Errorf("the turn was dated %v", w.now)
	}
}

func testShards(t *testing.T, server *testenv.Postgres) {
	first, second, third := server.NewDatabase(t), server.NewDatabase(t), server.NewDatabase(t)
	fill(t, mustConnect(t, first), "old", 2)
	two, three := mustConnect(t, first+"\r\n\n"+second+"\n"), mustConnect(t, first+"\n"+third+"\n"+second)
	fill(t, two, "b", 1)
	fill(t, three, "c", 1)
	check(t, counter().turn(t, three, "b"))
	check(t, counter().turn(t, three, "old"))
	checkCounts(t, read(t, two, "b"), 2, 2)
	checkCounts(t, read(t, two, "old"), 3, 3)
	for dsn, journal := range map[string]string{first: "old", second: "b", third: "c"} {
		testenv.SQL(t, dsn, `do $$ begin assert (select array_agg(distinct journal) from irbudget_records) = '{`+journal+`}'; end $$`)
	}
	if err := counter().turn(t, two, "c"); err == nil || !strings.Contains(err.Error(), "not among") {
		t.Errorf("writing without the journal's database: %v", err)
	}
	for _, dsns := range []string{second, second + "\n" + first, server.NewDatabase(t) + "\n" + first} {
		if _, err := OpenPostgres(t.Context(), dsns, logr.Discard()); err == nil || !strings.Contains(err.Error(), "must come first") {
			t.Errorf("opening in the wrong order: %v", err)
		}
	}
}

func warnings(t *testing.T, dsn string) (logged string) {
	s, err := OpenPostgres(t.Context(), dsn, funcr.New(func(_, line string) { logged += line }, funcr.Options{}))
	check(t, err)
	check(t, s.Close())
	return logged
}

func testPostgresDamage(t *testing.T, dsn string) {
	s := mustConnect(t, dsn)
	for journal, damage := range map[string]string{
		"altered": "update irbudget_records set payload = 'x' where journal = 'altered' and position = 1",
		"cut":     "delete from irbudget_records where journal = 'cut' and position = 2",
	} {
		w := counter()
		check(t, w.turn(t, s, journal))
		check(t, w.turn(t, s, journal))
		check(t, s.SaveSnapshot(t.Context(), journal, Record{w.head, []byte("state")}))
		testenv.SQL(t, dsn, damage+"; update irbudget_snapshots set payload = 'x'")
		_, errSnapshot := s.Snapshot(t.Context(), journal)
		if err := new(writer).turn(t, s, journal); !errors.Is(err, ErrBrokenChain) || errSnapshot == nil {
			t.Errorf("%s: got %v and %v", journal, err, errSnapshot)
		}
	}
	testenv.SQL(t, dsn, "update irbudget_store set format = format + 1")
	if _, err := OpenPostgres(t.Context(), dsn, logr.Discard()); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("opening a newer store: %v", err)
	}
	if err := counter().turn(t, s, "a"); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("writing after a newer replica has migrated: %v", err)
	}
}

func testStalledHolder(t *testing.T, dsn string) {
	s := mustConnect(t, dsn)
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
func testCrashes(t *testing.T, server *testenv.Postgres) {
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
		s := mustConnect(t, dsn)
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
		testenv.Eventually(t, func() error {
			mu.Lock()
			defer mu.Unlock()
			if len(acknowledged) < 50*round {
				return errors.New("the writers make no progress")
			}
			return nil
		})
		server.Crash()
		server.Start("-c", "synchronous_commit=off")
	}
	finish()
	s := mustConnect(t, dsn)
	records := read(t, s, "a")
	checkCounts(t, records, len(acknowledged), len(acknowledged)+9)
	heads := []Head{{}}
	for i, record := range records {
		heads = append(heads, heads[i].Next([]byte(record)).Head)
	}
	isLost := func(h Head) bool { return h.Position >= uint64(len(heads)) || heads[h.Position] != h }
	if i := slices.IndexFunc(acknowledged, isLost); i >= 0 {
		t.Errorf("record %d was acknowledged, and is lost", acknowledged[i].Position)
	}
}

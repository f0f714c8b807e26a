package store

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-logr/logr"

	"irbudget.dev/irbudget/internal/testenv"
)

// replicatedPostgres is a primary whose commits wait for a standby.
type replicatedPostgres struct{ primary, standby *testenv.Postgres }

// withoutStandby stops the standby while do runs.
func (p replicatedPostgres) withoutStandby(do func()) {
	p.standby.Crash()
	defer p.standby.Start()
	do()
}

// mustBeUnknown checks that work waits for the standby, and fails when function interrupts that wait. It returns the error's text.
func (p replicatedPostgres) mustBeUnknown(t *testing.T, function string, work func() error) string {
	t.Helper()
	interrupted, err := p.primary.InterruptCommits(function, work)
	if interrupted == 0 {
		t.Errorf("it did not wait for the standby, and returned %v", err)
	}
	if err == nil {
		t.Error("it was acknowledged, but the standby does not have it")
		return ""
	}
	return err.Error()
}

const cancelWait = "pg_cancel_backend"

func TestPostgresAcknowledgesOnlyWhatTheStandbyHas(t *testing.T) {
	installGermanLocale(t)
	// The store must not rely on either default.
	primary := testenv.StartPostgres(t, "-c", "synchronous_commit=local", "-c", "client_min_messages=error")
	p := replicatedPostgres{primary, primary.StartSynchronousStandby(testenv.FreeAddress(t))}
	testenv.SQL(t, primary.NewDatabase(t), `create role hasty login superuser; alter role hasty set synchronous_commit = off`)

	for _, c := range []struct{ name, parameters, function, wantInError string }{
		{"the wait is cancelled", "&synchronous_commit=on&client_min_messages=notice", cancelWait, "synchronous replication"},
		{"the session is ended", "&synchronous_commit=on", "pg_terminate_backend", ""},
		{"warnings are hidden", "&synchronous_commit=on", cancelWait, "synchronous replication"},
		{"warnings are in German", "&synchronous_commit=on&lc_messages=de_DE.utf8", cancelWait, "synchrone Replikation"},
		{"the server does not ask to wait", "", cancelWait, ""},
		{"the role does not ask to wait", "&user=hasty", cancelWait, ""},
		{"the DSN does not ask to wait", "&synchronous_commit=local", cancelWait, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := mustConnect(t, primary.NewDatabase(t)+c.parameters)
			w := counter()
			check(t, w.turn(t, s, "a"))
			p.withoutStandby(func() {
				message := p.mustBeUnknown(t, c.function, func() error { return w.turn(t, s, "a") })
				if !strings.Contains(message, c.wantInError) {
					t.Errorf("the error %q lacks %q", message, c.wantInError)
				}
			})
			// The outcome was unknown, and here the record does exist.
			checkCounts(t, read(t, s, "a"), 2, 2)
		})
	}
	t.Run("statement_timeout passes", p.testStatementTimeout)
	t.Run("a later turn only reads", p.testReadingTurns)
	t.Run("a journal is placed", p.testPlacement)
	t.Run("a store is made, restored or pruned", p.testMaintenance)
	t.Run("the standby must flush", p.testCommitLevels)
}

// installGermanLocale lets servers that start later take lc_messages=de_DE.utf8. Only the locale's name selects the translation.
func installGermanLocale(t *testing.T) {
	catalogs, _ := filepath.Glob("/usr/share/locale/de/LC_MESSAGES/postgres-*.mo") // The pattern is valid.
	if len(catalogs) == 0 {
		testenv.Missing(t, "the package postgresql, with its translations")
	}
	folder, err := os.MkdirTemp("", "irbudget-locale") //nolint:usetesting // The test's own folder is closed to the server's user.
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(folder)) })
	check(t, os.Chmod(folder, 0o755))
	check(t, os.Symlink("/usr/lib/locale/C.utf8", filepath.Join(folder, "de_DE.utf8")))
	t.Setenv("LOCPATH", folder)
}

func (p replicatedPostgres) testStatementTimeout(t *testing.T) {
	dsn := p.primary.NewDatabase(t) + "&synchronous_commit=on"
	fill(t, mustConnect(t, dsn), "a", 1)
	s := mustConnect(t, dsn+"&statement_timeout=1s")
	checkCounts(t, read(t, s, "a"), 1, 1)
	p.withoutStandby(func() {
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
		defer cancel()
		if _, err := s.Append(ctx, "a", Head{}, counter()); err == nil {
			t.Error("it was acknowledged, but the standby does not have it")
		}
	})
}

// The primary shows everyone a record whose wait was cancelled. Whoever answers from it must wait in its place.
func (p replicatedPostgres) testReadingTurns(t *testing.T) {
	dsn := p.primary.NewDatabase(t) + "&synchronous_commit=on"
	first, second := mustConnect(t, dsn), mustConnect(t, dsn)
	fill(t, first, "a", 1)
	checkCounts(t, read(t, second, "a"), 1, 1)
	p.withoutStandby(func() {
		// What the standby is known to have can still be read.
		checkCounts(t, read(t, first, "a"), 1, 1)
		p.mustBeUnknown(t, cancelWait, func() error { return counter().turn(t, first, "a") })
		for _, s := range []Store{first, first, second, second} {
			var reader writer
			p.mustBeUnknown(t, cancelWait, func() error { return reader.turn(t, s, "a") })
			checkCounts(t, reader.seen, 2, 2)
		}
	})
}

// If a failover lost a journal's placement, the journal would start again, empty, in another shard.
func (p replicatedPostgres) testPlacement(t *testing.T) {
	shard := testenv.StartPostgres(t)
	s := mustConnect(t, p.primary.NewDatabase(t)+"&synchronous_commit=on\n"+shard.NewDatabase(t))
	fill(t, s, "in the first database", 1)
	p.withoutStandby(func() {
		// The second attempt finds the row that the first one left.
		for range 2 {
			p.mustBeUnknown(t, cancelWait, func() error { return counter().turn(t, s, "in the shard") })
		}
	})
	checkCounts(t, read(t, s, "in the shard"), 0, 0)
}

func (p replicatedPostgres) testMaintenance(t *testing.T) {
	created, restored := p.primary.NewDatabase(t), p.primary.NewDatabase(t)
	s := mustConnect(t, p.primary.NewDatabase(t))
	w := counter()
	check(t, w.turn(t, s, "a"))
	base := Record{Head: w.head, Payload: []byte("state")}
	check(t, w.turn(t, s, "a"))
	p.withoutStandby(func() {
		p.mustBeUnknown(t, cancelWait, func() error {
			opened, err := OpenPostgres(t.Context(), created, logr.Discard())
			if err == nil {
				err = opened.Close()
			}
			return err
		})
		p.mustBeUnknown(t, cancelWait, func() error {
			return RestorePostgres(t.Context(), restored, Export(t.Context(), s), logr.Discard())
		})
		p.mustBeUnknown(t, cancelWait, func() error { return s.Prune(t.Context(), "a", base) })
	})
}

// With remote_write a commit waits too, but only until the standby has the record in memory. So a trigger
// reads the level as the commit begins.
func (p replicatedPostgres) testCommitLevels(t *testing.T) {
	for given, want := range map[string]string{"remote_write": "on", "remote_apply": "remote_apply"} {
		dsn := p.primary.NewDatabase(t)
		s := mustConnect(t, dsn+"&synchronous_commit="+given)
		testenv.SQL(t, dsn, `
			create function check_level() returns trigger language plpgsql as $$ begin
				assert current_setting('synchronous_commit') = '`+want+`', 'committed with ' || current_setting('synchronous_commit');
				return null;
			end $$;
			create constraint trigger check_level after insert on irbudget_records
				initially deferred for each row execute function check_level()`)
		if err := counter().turn(t, s, "a"); err != nil {
			t.Errorf("with %s in the DSN: %v", given, err)
		}
	}
}

// After a failover has lost a record, a writer may append the very same one.
func TestPostgresCommitsARecordThatItWritesAgain(t *testing.T) {
	dsn := testenv.StartPostgres(t).NewDatabase(t)
	s := mustConnect(t, dsn)
	check(t, counter().turn(t, s, "a"))
	testenv.SQL(t, dsn, `delete from irbudget_records; delete from irbudget_journals`)
	check(t, counter().turn(t, s, "a"))
	checkCounts(t, read(t, s, "a"), 1, 1)
}

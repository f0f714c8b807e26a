package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/go-logr/logr"

	"irbudget.dev/irbudget/internal/testenv"
)

// sample has a journal of several pages, with a base and a snapshot, and two small ones.
func sample(t *testing.T) Store {
	s := mustOpen(t, "data", vfs.NewMem())
	heads := fill(t, s, "a", 2*pageRecords+9)
	fill(t, s, "b", 1)
	fill(t, s, "c", 2)
	check(t, s.Prune(t.Context(), "a", Record{heads[3], []byte("base")}))
	check(t, s.SaveSnapshot(t.Context(), "a", Record{heads[7], []byte("state")}))
	return s
}

func backup(t *testing.T, s Store) []byte {
	var file bytes.Buffer
	check(t, WriteBackup(&file, Export(t.Context(), s)))
	return file.Bytes()
}

func checkSame(t *testing.T, want, got Store) {
	t.Helper()
	content := func(s Store) []any {
		journals, err := s.Journals(t.Context())
		all := []any{s.ID(), journals, err}
		for _, j := range journals {
			base, errBase := s.Base(t.Context(), j.Name)
			snapshot, errSnapshot := s.Snapshot(t.Context(), j.Name)
			w := &writer{head: base.Head}
			check(t, errBase)
			check(t, errSnapshot)
			check(t, w.turn(t, s, j.Name))
			all = append(all, base, snapshot, w.seen)
		}
		return all
	}
	if !reflect.DeepEqual(content(want), content(got)) {
		t.Errorf("the copy has %v, want %v", content(got), content(want))
	}
}

func testRestorePostgres(t *testing.T, server *testenv.Postgres) {
	original, dsns, dir := sample(t), server.NewDatabase(t)+"\n"+server.NewDatabase(t), t.TempDir()
	file := backup(t, original)
	if err := RestorePostgres(t.Context(), dsns, ReadBackup(bytes.NewReader(file[:len(file)-1])), logr.Discard()); err == nil {
		t.Fatal("a backup that was cut short was restored")
	}
	check(t, RestorePostgres(t.Context(), dsns, ReadBackup(bytes.NewReader(file)), logr.Discard()))
	if err := RestorePostgres(t.Context(), dsns, Export(t.Context(), original), logr.Discard()); !errors.Is(err, ErrNotEmpty) {
		t.Errorf("restoring over a ledger: %v", err)
	}
	copied := mustConnect(t, dsns)
	checkSame(t, original, copied)
	check(t, RestorePebble(dir, ReadBackup(bytes.NewReader(backup(t, copied))), logr.Discard()))
	checkSame(t, original, mustOpen(t, dir, vfs.Default))
}

func TestBackupIsOfOneMoment(t *testing.T) {
	s := sample(t)
	before, err := s.Journals(t.Context())
	check(t, err)
	busy := Dump{func(each func(part) error) error {
		return Export(t.Context(), s).parts(func(p part) error { return errors.Join(counter().turn(t, s, "c"), each(p)) })
	}}
	if got, err := busy.Verify(); err != nil || !reflect.DeepEqual(got, before) {
		t.Errorf("got %v, %v, want %v", got, err, before)
	}
}

func TestBadBackupsRestoreNothing(t *testing.T) {
	s := sample(t)
	good := backup(t, s)
	altered := func(change func(*part)) []byte {
		var file bytes.Buffer
		check(t, WriteBackup(&file, Dump{func(each func(part) error) error {
			return Export(t.Context(), s).parts(func(p part) error {
				change(&p)
				return each(p)
			})
		}}))
		return file.Bytes()
	}
	for want, file := range map[string][]byte{
		"not a file from": []byte("apiVersion: v1"),
		"cut short":       good[:len(good)/2],
		"checksum":        append(bytes.Clone(good[:len(good)-1]), 1),
		"chain is broken": altered(func(p *part) { p.Payload = bytes.Replace(p.Payload, []byte("77"), []byte("78"), 1) }),
		"upgrade":         altered(func(p *part) { p.Position++ }),
	} {
		parent := t.TempDir()
		err := RestorePebble(filepath.Join(parent, "ledger"), ReadBackup(bytes.NewReader(file)), logr.Discard())
		if left, _ := os.ReadDir(parent); err == nil || !strings.Contains(err.Error(), want) || len(left) > 0 {
			t.Errorf("got %v and left %v, want %q", err, left, want)
		}
	}
}

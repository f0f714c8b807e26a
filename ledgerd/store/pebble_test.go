package store

import (
	"crypto/rand"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/go-logr/logr"

	"irbudget.dev/irbudget/internal/testenv"
)

func mustOpen(t *testing.T, dir string, fs vfs.FS) Store {
	t.Helper()
	s, err := openPebble(dir, fs, logr.Discard())
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

func TestPebbleConformance(t *testing.T) {
	conformance(t, func(t *testing.T) func() Store {
		dir := t.TempDir()
		return func() Store { return mustOpen(t, dir, vfs.Default) }
	})
}

func TestAcknowledgedRecordsSurvivePowerLoss(t *testing.T) {
	fs := vfs.NewCrashableMem()
	s, w := mustOpen(t, "data", fs), counter()
	for n := 1; n <= 20; n++ {
		check(t, w.turn(t, s, "a"))
		checkCounts(t, read(t, mustOpen(t, "data", fs.CrashClone(vfs.CrashCloneCfg{})), "a"), n, n)
	}
}

// Each kind of file fails in each way, while snapshots make Pebble rotate its
// log, flush tables and rewrite its manifest.
func TestFailedWritesAreRefusedAndThenRecovered(t *testing.T) {
	kinds := map[string][]errorfs.OpKind{
		"create": {errorfs.OpCreate, errorfs.OpReuseForWrite},
		"write":  {errorfs.OpFileWrite},
		"sync":   {errorfs.OpFileSync, errorfs.OpFileSyncData},
	}
	faults := []string{
		"create .log", "write .log", "sync .log",
		"create .sst", "write .sst", "sync .sst",
		"write MANIFEST", "sync MANIFEST",
		"write ", "sync ", // An empty name matches every file.
	}
	for _, fault := range faults {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			kind, file, _ := strings.Cut(fault, " ")
			var full atomic.Bool
			s := mustOpen(t, t.TempDir(), errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
				if full.Load() && slices.Contains(kinds[kind], op.Kind) && strings.Contains(filepath.Base(op.Path), file) {
					return syscall.ENOSPC
				}
				return nil
			})))
			ballast := make([]byte, 200<<10)
			_, _ = rand.Read(ballast)

			w, acknowledged := counter(), 0
			var err error
			for err == nil && acknowledged < 500 {
				full.Store(acknowledged >= 3)
				err = w.turn(t, s, "a")
				if err == nil {
					acknowledged++
					err = s.SaveSnapshot(t.Context(), "a", Record{w.head, ballast})
				}
			}
			if !errors.Is(err, syscall.ENOSPC) {
				t.Fatalf("after %d records, the error is %v", acknowledged, err)
			}
			time.Sleep(reopenEvery + reopenEvery/2) // so that reopening fails too
			full.Store(false)

			testenv.Eventually(t, func() error { return new(writer).turn(t, s, "a") })
			check(t, counter().turn(t, s, "a"))
			checkCounts(t, read(t, s, "a"), acknowledged+1, acknowledged+2)
		})
	}
}

// tampered makes a store of two records, changes one key, and opens it again.
func tampered(t *testing.T, key []byte, change func(old []byte) []byte) (Store, error) {
	dir := t.TempDir()
	s, w := mustOpen(t, dir, vfs.Default), counter()
	check(t, w.turn(t, s, "a"))
	check(t, w.turn(t, s, "a"))
	check(t, s.SaveSnapshot(t.Context(), "a", Record{w.head, []byte("state")}))
	run := s.(*pebbleStore).run
	old, err := run.get(key)
	check(t, err)
	check(t, run.db.Set(key, change(old), pebble.Sync))
	check(t, s.Close())
	s, err = OpenPebble(dir, logr.Discard())
	if err == nil {
		t.Cleanup(func() { check(t, s.Close()) })
	}
	return s, err
}

func TestDamageIsNoticed(t *testing.T) {
	extend := func(old []byte) []byte { return append(old, '!') }
	s, err := tampered(t, recordKey("a", 1), extend)
	check(t, err)
	if err := new(writer).turn(t, s, "a"); !errors.Is(err, ErrBrokenChain) {
		t.Errorf("reading an altered record: %v", err)
	}
	s, err = tampered(t, []byte(snapshotPrefix+"a"), extend)
	check(t, err)
	if _, err := s.Snapshot(t.Context(), "a"); err == nil {
		t.Error("an altered snapshot was returned")
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	_, err := tampered(t, formatKey, func([]byte) []byte { return fmt.Append(nil, FormatVersion+1) })
	if !errors.Is(err, ErrNewerFormat) || !strings.Contains(err.Error(), "upgrade irbudget") {
		t.Errorf("opening a newer store: %v", err)
	}
}

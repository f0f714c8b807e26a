package commitlog

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"irbudget.dev/irbudget/ledgerd/store"
)

var (
	errStaleSnapshot = errors.New("the journal does not contain it")
	errBadSnapshot   = errors.New("the records after it cannot be replayed")
)

// snapshots decides when the next snapshot is due.
type snapshots struct {
	// bytesSince is the size of the records since the last snapshot, and lastBytes the size of that snapshot.
	bytesSince, lastBytes int
	saving                atomic.Bool
	saves                 sync.WaitGroup
}

// due waits until a snapshot costs no more than the journal that it saves replaying.
func (s *snapshots) due(leastBytes int) bool {
	return s.bytesSince >= max(leastBytes, s.lastBytes) && !s.saving.Load()
}

// load rebuilds the machine if it must, from the snapshot or else from the journal's base.
// The records after that are replayed in the step that follows.
func (l *Log[M, T]) load(ctx context.Context) error {
	if l.loaded {
		return nil
	}
	// A failover to a standby that lagged shows here, before any status could tell.
	found, err := l.config.Store.Contains(ctx, l.config.Journal, l.head)
	if err != nil {
		return err
	}
	if !found {
		l.config.Logger.Info("The store has lost a record", "position", l.head.Position)
		l.lost = l.head
	}

	base, err := l.config.Store.Base(ctx, l.config.Journal)
	if err != nil {
		return err
	}
	machine, start, err := l.loadSnapshot(ctx)
	if err != nil && !l.failing {
		l.config.Logger.Error(err, "Cannot use the snapshot; replaying the whole journal")
	}
	if err != nil || start.Position < base.Position {
		start = base
		machine, err = l.config.Restore(base.Payload)
		if err != nil {
			return fmt.Errorf("reading the journal's base: %w", err)
		}
	}
	l.machine, l.head, l.loaded = machine, start.Head, true
	l.snapshots.bytesSince, l.snapshots.lastBytes = 0, len(start.Payload)
	return nil
}

func (l *Log[M, T]) loadSnapshot(ctx context.Context) (machine M, snapshot store.Record, err error) {
	// The first failure may have been the fault of the memory, but the second was after a reload.
	if l.replayFailures >= 2 {
		return machine, snapshot, errBadSnapshot
	}
	snapshot, err = l.config.Store.Snapshot(ctx, l.config.Journal)
	if err != nil {
		return machine, snapshot, err
	}
	found, err := l.config.Store.Contains(ctx, l.config.Journal, snapshot.Head)
	if err != nil {
		return machine, snapshot, err
	}
	if !found {
		return machine, snapshot, errStaleSnapshot
	}
	machine, err = l.config.Restore(snapshot.Payload)
	return machine, snapshot, err
}

// saveSnapshot encodes the machine, and writes that in the background. It must run between batches, when memory matches the disk.
func (l *Log[M, T]) saveSnapshot() {
	payload, err := l.machine.Snapshot()
	record := store.Record{Head: l.head, Payload: payload}
	l.snapshots.bytesSince, l.snapshots.lastBytes = 0, len(payload)
	l.snapshots.saving.Store(true)
	l.snapshots.saves.Go(func() {
		defer l.snapshots.saving.Store(false)
		ctx, cancel := context.WithTimeout(context.Background(), storeTimeout)
		defer cancel()
		if err == nil {
			err = l.config.Store.SaveSnapshot(ctx, l.config.Journal, record)
		}
		if err != nil {
			l.config.Logger.Error(err, "Cannot save a snapshot; the next start replays more of the journal")
		}
	})
}

func (l *Log[M, T]) saveLastSnapshot() {
	l.snapshots.saves.Wait()
	if l.loaded && l.snapshots.bytesSince > 0 {
		l.saveSnapshot()
		l.snapshots.saves.Wait()
	}
}

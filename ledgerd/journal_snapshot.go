package ledgerd

import (
	"context"
	"errors"
	"fmt"

	"irbudget.dev/irbudget/ledgerd/store"
)

var errStaleSnapshot = errors.New("the journal does not contain it")

// load rebuilds memory, if it must, up to the snapshot or else the base.
func (j *journal[M]) load(ctx context.Context) error {
	if j.loaded {
		return nil
	}
	st := j.server.store
	// A failover to a standby that lagged shows here, before any status could tell.
	if found, err := st.Contains(ctx, j.name, j.head); err != nil {
		return err
	} else if !found {
		j.log.Info("The store has lost a record", "position", j.head.Position)
		j.lost = j.head
	}
	start, err := st.Base(ctx, j.name)
	if err != nil {
		return err
	}
	state, snapshot, err := j.loadSnapshot(ctx)
	if err != nil && !j.failing {
		j.log.Error(err, "Cannot use the snapshot; replaying the whole journal")
	}
	if err == nil && snapshot.Position >= start.Position {
		start = snapshot
	} else if state, err = j.restore(start.Payload); err != nil {
		return fmt.Errorf("reading the journal's base: %w", err)
	}
	j.state, j.head, j.loaded, j.unsnapped, j.lastSnapshot = state, start.Head, true, 0, len(start.Payload)
	return nil
}

func (j *journal[M]) loadSnapshot(ctx context.Context) (state M, snapshot store.Record, err error) {
	if snapshot, err = j.server.store.Snapshot(ctx, j.name); err != nil {
		return state, snapshot, err
	}
	if found, err := j.server.store.Contains(ctx, j.name, snapshot.Head); err != nil {
		return state, snapshot, err
	} else if !found {
		return state, snapshot, errStaleSnapshot
	}
	state, err = j.restore(snapshot.Payload)
	return state, snapshot, err
}

// saveSnapshot must run between batches, when memory matches the disk.
func (j *journal[M]) saveSnapshot() {
	payload, err := j.state.snapshot()
	record := store.Record{Head: j.head, Payload: payload}
	j.unsnapped, j.lastSnapshot = 0, len(payload)
	j.saving.Store(true)
	j.saves.Go(func() {
		defer j.saving.Store(false)
		ctx, cancel := context.WithTimeout(context.Background(), storeTimeout)
		defer cancel()
		if err == nil {
			err = j.server.store.SaveSnapshot(ctx, j.name, record)
		}
		if err != nil {
			j.log.Error(err, "Cannot save a snapshot; the next start replays more of the journal")
		}
	})
}

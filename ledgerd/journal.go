package ledgerd

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"
	"github.com/go-logr/logr"
	"google.golang.org/protobuf/proto"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/store"
)

const (
	maxQueue     = 4096
	maxBatch     = 1024
	tickEvery    = time.Second
	storeTimeout = 5 * time.Minute // enough to replay a journal that has lost its snapshot
)

var (
	errBusy    = fmt.Errorf("%d operations are waiting for this tenant, which is the limit", maxQueue)
	errStopped = errors.New("the ledger is shutting down")
)

// machine is state that a journal can rebuild.
type machine interface {
	// begin starts a batch: it sets the time, and adds the entries that time brings.
	begin(b *journalv1.Batch)
	// replay applies a batch that is on disk.
	replay(b *journalv1.Batch) error
	snapshot() ([]byte, error)
}

// journal runs operations on a machine in batches. Operations change memory at
// once and add their entries to the batch, but none is answered until the batch
// is on disk. If that fails, memory is thrown away and rebuilt from the store.
type journal[M machine] struct {
	name  string
	store store.Store
	log   logr.Logger
	// restore decodes a snapshot. An empty one is a new machine.
	restore       func(snapshot []byte) (M, error)
	snapshotBytes int

	queue   chan *operation[M]
	stopped chan struct{}

	// Only the loop uses the rest.
	state   M
	loaded  bool
	failing bool
	head    store.Head
	batch   []*operation[M]

	unsnapped, lastSnapshot int // bytes
	saving                  atomic.Bool
	saves                   sync.WaitGroup
}

type operation[M machine] struct {
	ctx  context.Context
	run  func(M, *journalv1.Batch)
	done chan struct{}
	head store.Head
	err  error
}

func startJournal[M machine](s *Server, name string, restore func([]byte) (M, error)) *journal[M] {
	j := &journal[M]{
		name: name, store: s.store, log: s.options.Log.WithValues("journal", name), restore: restore, snapshotBytes: s.options.snapshotBytes,
		queue: make(chan *operation[M], maxQueue), stopped: make(chan struct{}),
	}
	s.loops.Go(func() { j.loop(s.stop) })
	return j
}

// do returns once what run did is durable, with the journal's head. After an
// error, run may yet be called, and its effect may or may not last.
func (j *journal[M]) do(ctx context.Context, run func(M, *journalv1.Batch)) (store.Head, error) {
	op := &operation[M]{ctx: ctx, run: run, done: make(chan struct{})}
	select {
	case j.queue <- op:
	default:
		return store.Head{}, connect.NewError(connect.CodeResourceExhausted, errBusy)
	}
	select {
	case <-op.done:
		if op.err != nil {
			return store.Head{}, connect.NewError(connect.CodeUnavailable, op.err)
		}
		return op.head, nil
	case <-j.stopped:
		return store.Head{}, connect.NewError(connect.CodeUnavailable, errStopped)
	case <-ctx.Done():
		return store.Head{}, ctx.Err()
	}
}

func (j *journal[M]) loop(stop <-chan struct{}) {
	tick := time.NewTicker(tickEvery)
	defer tick.Stop()
	for {
		j.commit()
		select {
		case op := <-j.queue:
			j.batch = append(j.batch, op)
		case <-tick.C:
		case <-stop:
			close(j.stopped)
			j.saves.Wait()
			if j.loaded && j.unsnapped > 0 {
				j.saveSnapshot()
				j.saves.Wait()
			}
			return
		}
	}
}

func (j *journal[M]) commit() {
	ctx, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	err := j.load(ctx)
	if err == nil {
		j.head, err = j.store.Append(ctx, j.name, j.head, j)
	}
	if err != nil && !j.failing {
		j.log.Error(err, "Refusing calls until the journal can be read and written")
	}
	j.loaded, j.failing = err == nil, err != nil
	for _, op := range j.batch {
		if op.err == nil {
			op.head, op.err = j.head, err
		}
		close(op.done)
	}
	clear(j.batch)
	j.batch = j.batch[:0]
	// Snapshots cost no more than the journal that they save replaying.
	if j.loaded && j.unsnapped >= max(j.snapshotBytes, j.lastSnapshot) && !j.saving.Load() {
		j.saveSnapshot()
	}
}

func (j *journal[M]) load(ctx context.Context) error {
	if j.loaded {
		return nil
	}
	snapshot, err := j.store.Snapshot(ctx, j.name)
	if err == nil {
		j.state, err = j.restore(snapshot.Payload)
	}
	if err != nil {
		if !j.failing {
			j.log.Error(err, "Cannot use the snapshot; replaying the whole journal")
		}
		snapshot = store.Record{}
		j.state, err = j.restore(nil)
	}
	j.head, j.unsnapped, j.lastSnapshot = snapshot.Head, 0, len(snapshot.Payload)
	return err
}

// CatchUp implements store.Turn.
func (j *journal[M]) CatchUp(record store.Record) error {
	var b journalv1.Batch
	err := proto.Unmarshal(record.Payload, &b)
	if err == nil {
		err = j.state.replay(&b)
	}
	if err != nil {
		return fmt.Errorf("replaying record %d: %w", record.Position, err)
	}
	j.unsnapped += len(record.Payload)
	return nil
}

// Decide implements store.Turn. It takes all that queued up while the last
// batch was syncing, or while the store made this one wait.
func (j *journal[M]) Decide() ([]byte, error) {
	for len(j.batch) < maxBatch && len(j.queue) > 0 {
		j.batch = append(j.batch, <-j.queue)
	}
	var b journalv1.Batch
	j.state.begin(&b)
	for _, op := range j.batch {
		if op.err = op.ctx.Err(); op.err == nil {
			op.run(j.state, &b)
		}
	}
	if len(b.Entries) == 0 {
		return nil, nil
	}
	payload, err := proto.Marshal(&b)
	j.unsnapped += len(payload)
	return payload, err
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
			err = j.store.SaveSnapshot(ctx, j.name, record)
		}
		if err != nil {
			j.log.Error(err, "Cannot save a snapshot; the next start replays more of the journal")
		}
	})
}

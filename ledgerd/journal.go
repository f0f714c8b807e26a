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
	maxQueue = 4096
	maxBatch = 1024
	// Every batch first does what is due, so a tick only keeps an idle journal up to date.
	tickEvery    = 10 * time.Second
	storeTimeout = 5 * time.Minute // enough to replay a journal that has lost its snapshot
)

var (
	errBusy    = fmt.Errorf("%d operations are waiting for this tenant, which is the limit", maxQueue)
	errStopped = errors.New("the ledger is shutting down")
)

// machine is state that a journal can rebuild.
type machine interface {
	// begin starts a batch: it sets the time, and adds the entries that time brings.
	begin(b *journalv1.Batch, now time.Time)
	// replay applies a batch that is on disk.
	replay(b *journalv1.Batch) error
	snapshot() ([]byte, error)
}

// hooks tie a journal to its kind of machine. Only restore is required.
type hooks[M machine] struct {
	// restore decodes a snapshot. An empty one is a new machine.
	restore func(snapshot []byte) (M, error)
	// publish sees each new state that is in the store, before any answer that rests on it.
	publish func(M)
	// lose hears that the store no longer has a record that it once had.
	lose func(M, *journalv1.Batch, store.Head)
}

// journal runs operations on a machine in batches. Operations change memory at
// once and add their entries to the batch, but none is answered until the batch
// is on disk. If that fails, memory is thrown away and rebuilt from the store.
type journal[M machine] struct {
	hooks[M]
	name   string
	server *Server
	log    logr.Logger

	queue   chan *operation[M]
	behind  chan struct{}
	stopped chan struct{}
	// published is the position that publish last saw.
	published atomic.Uint64

	// Only the loop uses the rest.
	state M
	head  store.Head
	// loaded says that state is what the records up to head come to.
	loaded, failing bool
	// lost, unless it is zero, waits to be passed to lose.
	lost  store.Head
	batch []*operation[M]
	// decided is the last batch that had entries.
	decided *journalv1.Batch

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

func startJournal[M machine](s *Server, name string, h hooks[M]) *journal[M] {
	j := &journal[M]{
		hooks: h, name: name, server: s, log: s.options.Log.WithValues("journal", name),
		queue: make(chan *operation[M], maxQueue), behind: make(chan struct{}, 1), stopped: make(chan struct{}),
	}
	s.loops.Go(j.loop)
	return j
}

// do returns once what run did is durable, with the journal's head. After an
// error, run may yet be called, and its effect may or may not last.
func (j *journal[M]) do(ctx context.Context, run func(M, *journalv1.Batch)) (store.Head, error) {
	op := &operation[M]{ctx: ctx, run: run, done: make(chan struct{})}
	select {
	case j.queue <- op:
	default:
		j.server.metrics.Shed.Inc()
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

// reach makes the journal catch up soon, if another replica has written up to position.
func (j *journal[M]) reach(position uint64) {
	if position > j.published.Load() {
		select {
		case j.behind <- struct{}{}:
		default:
		}
	}
}

func (j *journal[M]) loop() {
	tick := time.NewTicker(tickEvery)
	defer tick.Stop()
	for step := j.commit; ; {
		j.attempt(step)
		step = j.commit
		select {
		case op := <-j.queue:
			j.batch = append(j.batch, op)
		case <-j.behind:
			step = j.follow
		case <-tick.C:
		case <-j.server.ctx.Done():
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

// attempt runs a step on loaded state, and answers the batch.
func (j *journal[M]) attempt(step func(context.Context) error) {
	ctx, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	fresh := !j.loaded
	err := j.load(ctx)
	if err == nil {
		err = step(ctx)
	}
	// Another replica may have pruned what this one had yet to read.
	if errors.Is(err, store.ErrDiverged) || errors.Is(err, store.ErrBrokenChain) {
		j.loaded = false
	}
	if err == nil && j.publish != nil && (fresh || j.failing || j.published.Load() != j.head.Position) {
		j.publish(j.state)
		j.published.Store(j.head.Position)
	}
	if err != nil {
		j.server.metrics.StoreErrors.Inc()
		j.fill(maxQueue) // they would only fail one at a time
		if !j.failing {
			j.log.Error(err, "Refusing calls until the journal can be read and written")
		}
	}
	j.failing = err != nil
	for _, op := range j.batch {
		if op.err == nil {
			op.head, op.err = j.head, err
		}
		close(op.done)
	}
	clear(j.batch)
	j.batch = j.batch[:0]
}

func (j *journal[M]) fill(most int) {
	for len(j.batch) < most && len(j.queue) > 0 {
		j.batch = append(j.batch, <-j.queue)
	}
}

func (j *journal[M]) commit(ctx context.Context) error {
	start := time.Now()
	head, err := j.server.store.Append(ctx, j.name, j.head, j)
	if err != nil {
		return err
	}
	wrote := head != j.head
	j.head, j.loaded, j.lost = head, true, store.Head{}
	if wrote {
		j.server.metrics.Committed(j.name, j.decided, time.Since(start))
	}
	// Snapshots cost no more than the journal that they save replaying.
	if wrote && j.unsnapped >= max(j.server.options.snapshotBytes, j.lastSnapshot) && !j.saving.Load() {
		j.saveSnapshot()
	}
	return nil
}

// follow takes no turn. It keeps this replica ready to take over.
func (j *journal[M]) follow(ctx context.Context) error {
	_, err := store.Read(ctx, j.server.store, j.name, j.head, j.CatchUp)
	return err
}

// CatchUp implements store.Turn.
func (j *journal[M]) CatchUp(record store.Record) error {
	if err := replay(j.state, record); err != nil {
		j.loaded = false
		return err
	}
	j.head, j.unsnapped = record.Head, j.unsnapped+len(record.Payload)
	return nil
}

func replay(m machine, record store.Record) error {
	var b journalv1.Batch
	err := proto.Unmarshal(record.Payload, &b)
	if err == nil {
		err = m.replay(&b)
	}
	if err != nil {
		return fmt.Errorf("replaying record %d: %w", record.Position, err)
	}
	return nil
}

// Decide implements store.Turn. It takes all that queued up while the last
// batch was syncing, or while the store made this one wait.
func (j *journal[M]) Decide(now time.Time) ([]byte, error) {
	if clock := j.server.options.now; clock != nil {
		now = clock()
	}
	j.fill(maxBatch)
	b := journalv1.Batch{Entries: make([]*journalv1.Entry, 0, len(j.batch))}
	if j.state.begin(&b, now); j.lost != (store.Head{}) && j.lose != nil {
		j.lose(j.state, &b, j.lost)
	}
	for _, op := range j.batch {
		if op.err = op.ctx.Err(); op.err == nil {
			op.run(j.state, &b)
		}
	}
	if len(b.Entries) == 0 {
		return nil, nil
	}
	payload, err := proto.Marshal(&b)
	j.decided, j.loaded, j.unsnapped = &b, false, j.unsnapped+len(payload)
	return payload, err
}

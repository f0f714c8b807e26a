// Package commitlog makes a state machine durable. It runs operations in batches,
// writes each batch to a journal as one record, and answers only once that is on disk.
package commitlog

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/go-logr/logr"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/store"
)

const (
	// MaxQueue is how many operations may wait.
	MaxQueue = 4096
	// MaxBatch is how many may share a record.
	MaxBatch = 1024
	// Every batch first does what is due, so a tick only keeps an idle log up to date.
	tickEvery = 10 * time.Second
	// storeTimeout is long enough to replay a journal that has lost its snapshot.
	storeTimeout = 5 * time.Minute
)

// The reasons for which Do refuses an operation without running it.
var (
	ErrBusy    = fmt.Errorf("%d operations are waiting for this tenant, which is the limit", MaxQueue)
	ErrStopped = errors.New("the ledger is shutting down")
)

// Replayer applies batches that are on disk.
type Replayer interface {
	Replay(*journalv1.Batch) error
}

// Machine is state that a journal can rebuild.
type Machine interface {
	Replayer
	Snapshot() ([]byte, error)
}

// Config ties a Log to a journal and to a kind of machine. T is what operations
// work on during one batch: it changes the machine and adds entries to the batch.
type Config[M Machine, T any] struct {
	Store   store.Store
	Journal string
	Logger  logr.Logger
	// SnapshotBytes is the least amount of journal between two snapshots.
	SnapshotBytes int

	// Restore decodes a snapshot. An empty one gives a new machine.
	Restore func(snapshot []byte) (M, error)
	// Begin starts a batch at the store's time.
	Begin func(machine M, batch *journalv1.Batch, now time.Time) T

	// The rest may be nil.

	// Publish sees each new state that is in the store, before any answer that rests on it.
	Publish func(M)
	// Lost hears, at the start of a batch, that the store has lost a record that it once had.
	Lost func(T, store.Head)
	// Committed sees each batch that this log has written.
	Committed func(batch *journalv1.Batch, took time.Duration)
	// Failed hears of each attempt to read or write the store that fails.
	Failed func()
}

// Log runs operations on one machine. They change its memory at once, but none is
// answered until the batch is on disk. If that fails, memory is rebuilt from the store.
type Log[M Machine, T any] struct {
	config Config[M, T]

	queue   chan *operation[T]
	behind  chan struct{}
	stopped chan struct{}
	// published is the position that Publish last saw.
	published atomic.Uint64

	// Only Run uses the rest.
	machine M
	head    store.Head
	// loaded says that the machine is exactly what the records up to head come to.
	loaded  bool
	failing bool
	// replayFailures counts the attempts in a row that could not replay a record.
	replayFailures int
	// lost waits to be passed to Lost, unless it is zero.
	lost       store.Head
	operations []*operation[T]
	// decided is the last batch that had entries.
	decided   *journalv1.Batch
	snapshots snapshots
}

type operation[T any] struct {
	ctx  context.Context
	run  func(T)
	done chan struct{}
	head store.Head
	err  error
}

// New returns a log that does nothing until Run is called.
func New[M Machine, T any](config Config[M, T]) *Log[M, T] {
	return &Log[M, T]{
		config:  config,
		queue:   make(chan *operation[T], MaxQueue),
		behind:  make(chan struct{}, 1),
		stopped: make(chan struct{}),
	}
}

// Do returns once what run did is durable, with the journal's head. After an
// error, run may yet be called, and its effect may or may not last.
func (l *Log[M, T]) Do(ctx context.Context, run func(T)) (store.Head, error) {
	op := &operation[T]{ctx: ctx, run: run, done: make(chan struct{})}
	select {
	case l.queue <- op:
	default:
		return store.Head{}, ErrBusy
	}
	select {
	case <-op.done:
		return op.head, op.err
	case <-l.stopped:
		return store.Head{}, ErrStopped
	case <-ctx.Done():
		return store.Head{}, ctx.Err()
	}
}

// Waiting counts the operations in the queue.
func (l *Log[M, T]) Waiting() int { return len(l.queue) }

// Position is that of the last record that this log has read or written.
func (l *Log[M, T]) Position() uint64 { return l.published.Load() }

// Head is the record that the current batch will follow. Only an operation may call it.
func (l *Log[M, T]) Head() store.Head { return l.head }

// Follow makes the log catch up soon, if another replica has written up to position.
func (l *Log[M, T]) Follow(position uint64) {
	if position <= l.Position() {
		return
	}
	select {
	case l.behind <- struct{}{}:
	default:
	}
}

// Run serves operations until ctx ends, and then saves a snapshot.
func (l *Log[M, T]) Run(ctx context.Context) {
	tick := time.NewTicker(tickEvery)
	defer tick.Stop()
	l.attempt(l.commit)
	for {
		select {
		case op := <-l.queue:
			l.operations = append(l.operations, op)
			l.attempt(l.commit)
		case <-tick.C:
			l.attempt(l.commit)
		case <-l.behind:
			// An operation that waits will catch up on its way.
			if len(l.queue) == 0 {
				l.attempt(l.catchUp)
			}
		case <-ctx.Done():
			close(l.stopped)
			l.saveLastSnapshot()
			return
		}
	}
}

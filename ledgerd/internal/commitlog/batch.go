package commitlog

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/store"
)

// attempt loads the machine if it must, runs a step, and answers the operations that have been taken from the queue.
func (l *Log[M, T]) attempt(step func(context.Context) error) {
	ctx, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()

	reloads := !l.loaded
	err := l.load(ctx)
	if err == nil {
		err = step(ctx)
	}
	if err != nil {
		l.fail(err)
	} else if reloads || l.failing || l.Position() != l.head.Position {
		l.publish()
	}
	l.failing = err != nil
	if err == nil {
		l.replayFailures = 0
	}

	for _, op := range l.operations {
		if op.err == nil {
			op.head, op.err = l.head, err
		}
		close(op.done)
	}
	clear(l.operations)
	l.operations = l.operations[:0]
}

func (l *Log[M, T]) publish() {
	if l.config.Publish != nil {
		l.config.Publish(l.machine)
	}
	l.published.Store(l.head.Position)
}

func (l *Log[M, T]) fail(err error) {
	// Another replica may have pruned what this one had yet to read.
	if errors.Is(err, store.ErrDiverged) || errors.Is(err, store.ErrBrokenChain) {
		l.loaded = false
	}
	if l.config.Failed != nil {
		l.config.Failed()
	}
	if !l.failing {
		l.config.Logger.Error(err, "Refusing calls until the journal can be read and written")
	}
	// Those that wait fail too, rather than one at a time.
	l.takeOperations(MaxQueue)
}

func (l *Log[M, T]) takeOperations(most int) {
	for len(l.operations) < most && len(l.queue) > 0 {
		l.operations = append(l.operations, <-l.queue)
	}
}

// commit takes a turn at the journal, in which the store calls the writer's methods.
func (l *Log[M, T]) commit(ctx context.Context) error {
	start := time.Now()
	l.decided = nil
	select {
	case <-l.behind: // The turn catches up too.
	default:
	}
	head, err := l.config.Store.Append(ctx, l.config.Journal, l.head, writer[M, T]{l})
	if err != nil {
		return err
	}
	l.head, l.loaded, l.lost = head, true, store.Head{}
	if l.decided == nil {
		return nil
	}
	if l.config.Committed != nil {
		l.config.Committed(l.decided, time.Since(start))
	}
	if l.snapshots.due(l.config.SnapshotBytes) {
		l.saveSnapshot()
	}
	return nil
}

// catchUp replays other replicas' records without locking the journal, so that this replica is ready to take over.
func (l *Log[M, T]) catchUp(ctx context.Context) error {
	_, err := store.Read(ctx, l.config.Store, l.config.Journal, l.head, writer[M, T]{l}.CatchUp)
	return err
}

// writer is the log as a store.Turn.
type writer[M Machine, T any] struct{ log *Log[M, T] }

func (w writer[M, T]) CatchUp(record store.Record) error {
	l := w.log
	if err := Replay(l.machine, record); err != nil {
		l.loaded = false
		l.replayFailures++
		return err
	}
	l.head = record.Head
	l.snapshots.bytesSince += len(record.Payload)
	return nil
}

// Decide runs all that queued up while the last batch was syncing, or while the store made this one wait.
func (w writer[M, T]) Decide(now time.Time) ([]byte, error) {
	l := w.log
	l.takeOperations(MaxBatch)
	batch := &journalv1.Batch{Entries: make([]*journalv1.Entry, 0, len(l.operations))}
	turn := l.config.Begin(l.machine, batch, now)
	if l.lost != (store.Head{}) && l.config.Lost != nil {
		l.config.Lost(turn, l.lost)
	}
	for _, op := range l.operations {
		op.err = op.ctx.Err()
		if op.err == nil {
			op.run(turn)
		}
	}
	if len(batch.Entries) == 0 {
		return nil, nil
	}
	// Memory is ahead of the disk until the store says that the record is durable.
	l.decided, l.loaded = batch, false
	payload, err := proto.Marshal(batch)
	l.snapshots.bytesSince += len(payload)
	return payload, err
}

// Replay applies one record of a journal to a machine.
func Replay(machine Replayer, record store.Record) error {
	var batch journalv1.Batch
	err := proto.Unmarshal(record.Payload, &batch)
	if err == nil {
		err = machine.Replay(&batch)
	}
	if err != nil {
		return fmt.Errorf("replaying record %d: %w", record.Position, err)
	}
	return nil
}

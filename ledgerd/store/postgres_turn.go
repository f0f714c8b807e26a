package store

import (
	"context"
	"crypto/sha256"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const (
	// A writer that is further behind than this catches up without the lock.
	maxLockedCatchUp = 16
	// lockNotAvailable is PostgreSQL's code for a wait that passed lock_timeout.
	lockNotAvailable = "55P03"
)

// A writer that waits for the lock ends the session of a holder that keeps the
// server waiting. A timeout on the holder would miss one that stopped in the
// middle of a message, and would also end a slow one that blocks nobody.
const (
	turnSettings     = `select set_config('lock_timeout', '100ms', true), ` + idleTimeout
	endStalledHolder = `select pg_terminate_backend(pid) from pg_stat_activity
		where backend_xid = (select xmax from irbudget_journals where name = $1) and datname = current_database()
		and wait_event_type = 'Client' and state_change < clock_timestamp() - interval '400 ms'`
)

func (s *postgresStore) Append(ctx context.Context, journal string, after Head, turn Turn) (Head, error) {
	j, err := s.locate(ctx, journal)
	if err != nil {
		return after, err
	}
	acquiring, cancel := context.WithTimeout(ctx, queryTimeout)
	conn, err := j.Acquire(acquiring)
	cancel()
	if err != nil {
		return after, err
	}
	// The pool closes a connection that is left in a transaction, which undoes it.
	defer conn.Release()
	t := &postgresTurn{conn: conn, journal: journal, head: after}
	if err := t.lockAndCatchUp(ctx, turn); err != nil {
		return after, err
	}
	payload, err := turn.Decide(t.now)
	if err != nil {
		return after, err
	}
	var finish pgx.Batch
	if payload != nil {
		t.head = t.head.Next(payload).Head
		finish.Queue(`with record as (insert into irbudget_records values ($1, $2, $3, $4))
			update irbudget_journals set position = $2, hash = $3, bytes = bytes + $5 where name = $1`,
			journal, t.head.Position, t.head.Hash[:], payload, len(payload)+rowBytes)
	}
	ctx, cancel = context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	if payload == nil && j.hasCommitted(t.head) {
		finish.Queue(`rollback`)
		err = send(ctx, conn, &finish)
	} else {
		// A record whose writer gave up can be seen before a standby has it. So even a turn that only
		// reads commits its lock, which waits for the standby. No answer rests on what a failover would lose.
		err = commitBatch(ctx, conn.Conn(), &finish)
	}
	if err != nil {
		return after, err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.committed = t.head
	return t.head, nil
}

func (j *postgresJournal) hasCommitted(h Head) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.committed == h
}

// postgresTurn is one writer's transaction on a journal.
type postgresTurn struct {
	conn    session
	journal string
	// head is the last record that the writer has seen.
	head Head
	// journalHead and now are read from the database when the lock is taken.
	journalHead Head
	now         time.Time
}

// lockAndCatchUp returns nil once the journal is locked and the writer has seen all of it.
func (t *postgresTurn) lockAndCatchUp(ctx context.Context, turn Turn) error {
	for {
		if err := t.lock(ctx); err != nil {
			return err
		}
		if t.head == t.journalHead {
			return nil
		}
		keepLock := t.journalHead.Position <= t.head.Position+maxLockedCatchUp
		if !keepLock {
			if err := t.rollback(ctx); err != nil {
				return err
			}
		}
		var err error
		t.head, err = Read(ctx, postgresReader{t.conn}, t.journal, t.head, turn.CatchUp)
		if err != nil {
			return err
		}
		if t.head.Position < t.journalHead.Position || keepLock && t.head != t.journalHead {
			return brokenAfter(t.head)
		}
		if keepLock {
			return nil
		}
	}
}

// lock begins a transaction and locks the journal's row. It creates a missing row, and ends a holder that has stalled.
func (t *postgresTurn) lock(ctx context.Context) error {
	deadline := time.Now().Add(queryTimeout)
	for {
		format, err := t.tryLock(ctx)
		refusal, _ := errors.AsType[*pgconn.PgError](err)
		var repair pgx.Batch
		switch {
		case err == nil:
			return checkFormat(format)
		case time.Now().After(deadline):
			return err
		case errors.Is(err, pgx.ErrNoRows):
			repair.Queue(`insert into irbudget_journals values ($1, 0, $2) on conflict do nothing`, t.journal, make([]byte, sha256.Size))
			repair.Queue(`commit`)
		case refusal != nil && refusal.Code == lockNotAvailable:
			// A failed transaction cannot prepare a statement, so the rollback is sent by itself.
			if err := t.rollback(ctx); err != nil {
				return err
			}
			repair.Queue(endStalledHolder, t.journal)
		default:
			return err
		}
		if err := send(ctx, t.conn, &repair); err != nil {
			return err
		}
	}
}

// tryLock makes one attempt at the lock, and returns the database's format.
func (t *postgresTurn) tryLock(ctx context.Context) (format int, _ error) {
	var begin pgx.Batch
	begin.Queue(`begin isolation level read committed`)
	begin.Queue(turnSettings)
	begin.Queue(`select position, hash from irbudget_journals where name = $1 for update`, t.journal).QueryRow(func(row pgx.Row) error {
		return row.Scan(&t.journalHead.Position, (*hashColumn)(&t.journalHead.Hash))
	})
	// A migration waits for every lock, so this sees any that came before.
	begin.Queue(`select format, clock_timestamp(), set_config('lock_timeout', '0', true) from irbudget_store`).
		QueryRow(func(row pgx.Row) error { return row.Scan(&format, &t.now, nil) })
	err := send(ctx, t.conn, &begin)
	return format, err
}

func (t *postgresTurn) rollback(ctx context.Context) error {
	var batch pgx.Batch
	batch.Queue(`rollback`)
	return send(ctx, t.conn, &batch)
}

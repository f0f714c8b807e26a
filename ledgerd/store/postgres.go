package store

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// queryTimeout bounds the wait for a server that has gone silent.
	queryTimeout = 15 * time.Second
	// pageRecords are read at a time. A writer further behind catches up without the lock.
	pageRecords = 256
)

// A holder that stalls loses the lock when the server ends its session. Commits
// are synchronous even where the server's default is not.
const turnSettings = `select set_config('idle_in_transaction_session_timeout', '10s', true),
	set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), true)`

// postgresStore orders each journal by the lock on its row of irbudget_journals.
type postgresStore struct {
	pool *pgxpool.Pool
	id   string
}

func (s *postgresStore) ID() string { return s.id }

func (s *postgresStore) Close() error {
	s.pool.Close()
	return nil
}

func (s *postgresStore) Journals(ctx context.Context) ([]string, error) {
	rows, _ := s.pool.Query(ctx, `select name from irbudget_journals where position > 0 order by name collate "C"`) // rows has the error
	return pgx.CollectRows(rows, pgx.RowTo[string])
}

func (s *postgresStore) Append(ctx context.Context, journal string, after Head, turn Turn) (Head, error) {
	conn, err := s.pool.Acquire(ctx)
	if err != nil {
		return after, err
	}
	// The pool closes a connection that is left in a transaction, which undoes it.
	defer conn.Release()
	t := &postgresTurn{conn: conn.Conn(), journal: journal, head: after, turn: turn}
	if err := t.lockAndCatchUp(ctx); err != nil {
		return after, err
	}
	payload, err := turn.Decide()
	if err != nil {
		return after, err
	}
	var finish pgx.Batch
	if payload != nil {
		t.head = t.head.Next(payload).Head
		finish.Queue(`insert into irbudget_records values ($1, $2, $3, $4)`, journal, t.head.Position, t.head.Hash[:], payload)
		finish.Queue(`update irbudget_journals set position = $2, hash = $3 where name = $1`, journal, t.head.Position, t.head.Hash[:])
	}
	// A record whose writer gave up can be seen before a standby has it. Committing
	// waits for the standby, so that no answer rests on what a failover would lose.
	if t.head != after {
		finish.Queue(`commit`)
	} else {
		finish.Queue(`rollback`)
	}
	return t.head, t.send(ctx, &finish)
}

type postgresTurn struct {
	conn    *pgx.Conn
	journal string
	head    Head
	turn    Turn
}

func (t *postgresTurn) send(ctx context.Context, batch *pgx.Batch) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	return t.conn.SendBatch(ctx, batch).Close()
}

func (t *postgresTurn) lockAndCatchUp(ctx context.Context) error {
	for {
		var last Head
		var begin, release pgx.Batch
		begin.Queue(`begin isolation level read committed`)
		begin.Queue(turnSettings)
		begin.Queue(`select position, hash from irbudget_journals where name = $1 for update`, t.journal).QueryRow(func(row pgx.Row) error {
			return row.Scan(&last.Position, (*hashColumn)(&last.Hash))
		})
		switch err := t.send(ctx, &begin); {
		case errors.Is(err, pgx.ErrNoRows):
			release.Queue(`insert into irbudget_journals values ($1, 0, $2) on conflict do nothing`, t.journal, make([]byte, sha256.Size))
			release.Queue(`commit`)
			last = t.head
		case err != nil:
			return err
		case last.Position <= t.head.Position+pageRecords:
			return t.catchUp(ctx, last)
		default:
			release.Queue(`rollback`)
		}
		if err := t.send(ctx, &release); err != nil {
			return err
		}
		if err := t.catchUp(ctx, last); err != nil {
			return err
		}
	}
}

func (t *postgresTurn) catchUp(ctx context.Context, last Head) error {
	if t.head == last {
		return nil
	}
	if found, err := contains(ctx, t.conn, t.journal, t.head); err != nil {
		return err
	} else if !found {
		return ErrDiverged
	}
	for t.head != last {
		var page pgx.Batch
		var record Record
		from := t.head
		page.Queue(`select position, hash, payload from irbudget_records where journal = $1 and position > $2 and position <= $3 order by position`,
			t.journal, from.Position, min(last.Position, from.Position+pageRecords)).Query(func(rows pgx.Rows) error {
			_, err := pgx.ForEachRow(rows, []any{&record.Position, (*hashColumn)(&record.Hash), &record.Payload}, func() (err error) {
				if t.head, err = t.head.follow(record); err != nil {
					return err
				}
				return t.turn.CatchUp(record)
			})
			return err
		})
		if err := t.send(ctx, &page); err != nil {
			return err
		} else if t.head == from {
			return fmt.Errorf("%w after position %d", ErrBrokenChain, from.Position)
		}
	}
	return nil
}

type hashColumn [sha256.Size]byte

// ScanBytes implements pgtype.BytesScanner.
func (h *hashColumn) ScanBytes(b []byte) error {
	if copy(h[:], b); len(b) != len(h) {
		return ErrBrokenChain
	}
	return nil
}

func (s *postgresStore) Contains(ctx context.Context, journal string, h Head) (bool, error) {
	return contains(ctx, s.pool, journal, h)
}

type querier interface {
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

func contains(ctx context.Context, db querier, journal string, h Head) (found bool, err error) {
	if h == (Head{}) {
		return true, nil
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	err = db.QueryRow(ctx, `select exists (select from irbudget_records where journal = $1 and position = $2 and hash = $3)`, journal, int64(h.Position), h.Hash[:]).Scan(&found)
	return found, err
}

const saveSnapshot = `insert into irbudget_snapshots values ($1, $2, $3, sha256($4), $4)
	on conflict (journal) do update set position = $2, hash = $3, checksum = sha256($4), payload = $4`

func (s *postgresStore) SaveSnapshot(ctx context.Context, journal string, snapshot Record) error {
	_, err := s.pool.Exec(ctx, saveSnapshot, journal, snapshot.Position, snapshot.Hash[:], append([]byte{}, snapshot.Payload...))
	return err
}

func (s *postgresStore) Snapshot(ctx context.Context, journal string) (snapshot Record, _ error) {
	var checksum hashColumn
	err := s.pool.QueryRow(ctx, `select position, hash, checksum, payload from irbudget_snapshots where journal = $1`, journal).
		Scan(&snapshot.Position, (*hashColumn)(&snapshot.Hash), &checksum, &snapshot.Payload)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return Record{}, nil
	case err == nil && sha256.Sum256(snapshot.Payload) != checksum:
		return Record{}, fmt.Errorf("the snapshot of %s is corrupt", journal)
	}
	return snapshot, err
}

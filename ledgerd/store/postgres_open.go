package store

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"

	"github.com/go-logr/logr"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// postgresConnections applies unless the DSN has pool_max_conns.
const postgresConnections = 16

const postgresSchema = `
create table irbudget_store (format integer not null, id text not null);
create table irbudget_journals (name text primary key, position bigint not null, hash bytea not null) with (fillfactor = 20);
create table irbudget_records (journal text, position bigint, hash bytea not null, payload bytea not null, primary key (journal, position));
create table irbudget_snapshots (journal text primary key, position bigint not null, hash bytea not null, checksum bytea not null, payload bytea not null)`

// OpenPostgres opens the store in the first schema of the DSN's search path, or
// creates it. A new store starts as a copy of seed, with its ID, unless that is
// nil. Nothing may be writing to seed.
func OpenPostgres(ctx context.Context, dsn string, seed Store, log logr.Logger) (Store, error) {
	config, err := pgxpool.ParseConfig(strings.TrimSpace(dsn))
	if err != nil {
		// The parser's message can quote the password.
		return nil, errors.New("the PostgreSQL DSN must look like postgres://USER:PASSWORD@HOST/DATABASE, and any file that it names must be readable")
	}
	if !strings.Contains(dsn, "pool_max_conns") {
		config.MaxConns = postgresConnections
	}
	config.ConnConfig.ConnectTimeout = cmp.Or(config.ConnConfig.ConnectTimeout, queryTimeout)
	s := &postgresStore{}
	if s.pool, err = pgxpool.NewWithConfig(context.WithoutCancel(ctx), config); err != nil {
		return nil, err
	}
	err = pgx.BeginTxFunc(ctx, s.pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error { return s.prepare(ctx, tx, seed) })
	if err == nil {
		err = s.warn(ctx, log)
	}
	if err != nil {
		s.pool.Close()
		return nil, fmt.Errorf("opening the ledger in PostgreSQL: %w", err)
	}
	return s, nil
}

// prepare runs in one transaction, so a copy that is cut short leaves nothing.
func (s *postgresStore) prepare(ctx context.Context, tx pgx.Tx, seed Store) error {
	var exists bool
	if _, err := tx.Exec(ctx, `select pg_advisory_xact_lock(hashtext('irbudget'))`); err != nil {
		return err
	}
	if err := tx.QueryRow(ctx, `select exists (select from pg_tables where tablename = 'irbudget_store' and schemaname = any (current_schemas(false)))`).Scan(&exists); err != nil {
		return err
	}
	if exists {
		var format int
		err := tx.QueryRow(ctx, `select format, id from irbudget_store`).Scan(&format, &s.id)
		if format > FormatVersion {
			return fmt.Errorf("its format %d was %w, and this one reads up to %d; upgrade irbudget", format, ErrNewerFormat, FormatVersion)
		}
		return err
	}
	if s.id = rand.Text(); seed != nil {
		s.id = seed.ID()
	}
	if _, err := tx.Exec(ctx, postgresSchema); err != nil {
		return err
	}
	if _, err := tx.Exec(ctx, `insert into irbudget_store values ($1, $2)`, FormatVersion, s.id); err != nil || seed == nil {
		return err
	}
	names, err := seed.Journals(ctx)
	for _, name := range names {
		if err == nil {
			err = (&copier{ctx: ctx, tx: tx, journal: name}).copy(seed)
		}
	}
	return err
}

// copier is a Turn that only reads.
type copier struct {
	ctx     context.Context
	tx      pgx.Tx
	journal string
	batch   pgx.Batch
}

func (c *copier) CatchUp(r Record) error {
	c.batch.Queue(`insert into irbudget_records values ($1, $2, $3, $4)`, c.journal, r.Position, r.Hash[:], append([]byte{}, r.Payload...))
	if c.batch.Len() < pageRecords {
		return nil
	}
	return c.flush()
}

func (*copier) Decide() ([]byte, error) { return nil, nil }

func (c *copier) flush() error {
	batch := c.batch
	c.batch = pgx.Batch{}
	return c.tx.SendBatch(c.ctx, &batch).Close()
}

func (c *copier) copy(from Store) error {
	head, err := from.Append(c.ctx, c.journal, Head{}, c)
	if err != nil {
		return fmt.Errorf("copying the journal %s: %w", c.journal, err)
	}
	c.batch.Queue(`insert into irbudget_journals values ($1, $2, $3)`, c.journal, head.Position, head.Hash[:])
	// Without a snapshot, the first start only takes longer.
	if snapshot, err := from.Snapshot(c.ctx, c.journal); err == nil && len(snapshot.Payload) > 0 {
		c.batch.Queue(saveSnapshot, c.journal, snapshot.Position, snapshot.Hash[:], snapshot.Payload)
	}
	return c.flush()
}

func (s *postgresStore) warn(ctx context.Context, log logr.Logger) error {
	rows, _ := s.pool.Query(ctx, `select cause from (values
		('fsync is off', current_setting('fsync') = 'off'),
		('full_page_writes is off', current_setting('full_page_writes') = 'off'),
		('commits do not wait for a standby to flush them, which matters if one is promoted', exists (select from pg_stat_replication)
			and (current_setting('synchronous_standby_names') = '' or current_setting('synchronous_commit') in ('local', 'remote_write')))
	) as settings (cause, unsafe) where unsafe`) // rows has the error
	causes, err := pgx.CollectRows(rows, pgx.RowTo[string])
	for _, cause := range causes {
		log.Info("Warning: PostgreSQL can lose acknowledged charges", "cause", cause)
	}
	return err
}

package store

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// migrations[n] takes a database from format n to the next. A released one never changes.
var migrations = [FormatVersion]string{
	`
create table irbudget_store (format integer not null, id text not null);
create table irbudget_journals (name text primary key, position bigint not null, hash bytea not null) with (fillfactor = 20);
create table irbudget_records (journal text, position bigint, hash bytea not null, payload bytea not null, primary key (journal, position));
create table irbudget_snapshots (
	journal text primary key, position bigint not null, hash bytea not null, checksum bytea not null, payload bytea not null)`, `
alter table irbudget_journals add bytes bigint not null default 0, add shard text;
alter table irbudget_store add shard_of text;
alter table irbudget_records alter payload set storage external;
create table irbudget_bases (like irbudget_snapshots including all, pruned_bytes bigint not null default 0);
update irbudget_journals set bytes = (select coalesce(sum(octet_length(payload) + 128), 0) from irbudget_records where journal = name)`,
	`select`, // Format 3 has the same tables.
}

// migrate begins a transaction, in which it brings the database at an index up to this format. The caller commits it.
func (s *postgresStore) migrate(ctx context.Context, tx *pgxpool.Conn, index int, mustBeNew bool) error {
	// The lock keeps other replicas out. Without the timeout, a database that is listed twice would wait for itself for ever.
	_, err := tx.Exec(ctx, `begin isolation level read committed; set local lock_timeout = '1min';
		select pg_advisory_xact_lock(hashtext('irbudget ' || coalesce(current_schema(), '')))`)
	if err != nil {
		return err
	}
	var exists bool
	err = tx.QueryRow(ctx, `select exists (select from pg_tables
		where tablename = 'irbudget_store' and schemaname = any (current_schemas(false)))`).Scan(&exists)
	if err != nil {
		return err
	}
	// Every database but the first records the ID of the first.
	shardOf := ""
	if index > 0 {
		shardOf = s.ID()
	}
	db := s.databases[index]
	switch {
	case !exists:
		err = db.createTables(ctx, tx, shardOf)
	case mustBeNew:
		err = ErrNotEmpty
	default:
		err = db.upgradeTables(ctx, tx)
	}
	if err != nil {
		return err
	}
	var storedShardOf string
	if err := tx.QueryRow(ctx, `select coalesce(shard_of, '') from irbudget_store`).Scan(&storedShardOf); err != nil {
		return err
	}
	if storedShardOf != shardOf {
		return fmt.Errorf("the database belongs to the ledger %s, whose first database must come first", cmp.Or(storedShardOf, db.id))
	}
	return nil
}

// createTables sets up an empty database, and gives it an ID.
func (db *database) createTables(ctx context.Context, tx *pgxpool.Conn, shardOf string) error {
	db.id = rand.Text()
	if _, err := tx.Exec(ctx, strings.Join(migrations[:], ";")); err != nil {
		return fmt.Errorf("migrating from format 0: %w", err)
	}
	var stamp pgx.Batch
	stamp.Queue(`insert into irbudget_store values ($1, $2, nullif($3, ''))`, FormatVersion, db.id, shardOf)
	return send(ctx, tx, &stamp)
}

// upgradeTables reads the database's ID, and runs the migrations that it lacks.
func (db *database) upgradeTables(ctx context.Context, tx *pgxpool.Conn) error {
	var format int
	if err := tx.QueryRow(ctx, `select format, id from irbudget_store`).Scan(&format, &db.id); err != nil {
		return err
	}
	if format >= FormatVersion {
		return checkFormat(format)
	}
	if _, err := tx.Exec(ctx, `lock table irbudget_journals;`+strings.Join(migrations[format:], ";")); err != nil {
		return fmt.Errorf("migrating from format %d: %w", format, err)
	}
	var stamp pgx.Batch
	stamp.Queue(`update irbudget_store set format = $1`, FormatVersion)
	return send(ctx, tx, &stamp)
}

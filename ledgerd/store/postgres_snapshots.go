package store

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// rowBytes is about what a record takes beside its payload.
const rowBytes = 128

const (
	saveSnapshot = `insert into irbudget_snapshots values ($1, $2, $3, sha256($4), $4)
		on conflict (journal) do update set position = $2, hash = $3, checksum = sha256($4), payload = $4`
	saveBase = `insert into irbudget_bases values ($1, $2, $3, sha256($4), $4)
		on conflict (journal) do update set position = $2, hash = $3, checksum = sha256($4), payload = $4 where irbudget_bases.position < $2`
)

func snapshotColumns(journal string, r Record) []any {
	return []any{journal, r.Position, r.Hash[:], append([]byte{}, r.Payload...)}
}

func (s *postgresStore) SaveSnapshot(ctx context.Context, journal string, snapshot Record) error {
	j, err := s.locate(ctx, journal)
	if err != nil {
		return err
	}
	_, err = j.Exec(ctx, saveSnapshot, snapshotColumns(journal, snapshot)...)
	return err
}

func (s *postgresStore) Snapshot(ctx context.Context, journal string) (Record, error) {
	return s.snapshot(ctx, "irbudget_snapshots", journal)
}

func (s *postgresStore) Base(ctx context.Context, journal string) (Record, error) {
	return s.snapshot(ctx, "irbudget_bases", journal)
}

func (s *postgresStore) snapshot(ctx context.Context, table, journal string) (snapshot Record, _ error) {
	j, err := s.locate(ctx, journal)
	if err != nil {
		return Record{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, 4*queryTimeout)
	defer cancel()
	var checksum hashColumn
	err = j.QueryRow(ctx, `select position, hash, checksum, payload from `+table+` where journal = $1`, journal).
		Scan(&snapshot.Position, (*hashColumn)(&snapshot.Hash), &checksum, &snapshot.Payload)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return Record{}, nil
	case err != nil:
		return Record{}, err
	case sha256.Sum256(snapshot.Payload) != checksum:
		return Record{}, fmt.Errorf("a snapshot of %s is corrupt", journal)
	}
	return snapshot, nil
}

// Prune leaves the journal's own row alone, so it blocks no writer.
func (s *postgresStore) Prune(ctx context.Context, journal string, base Record) error {
	j, err := s.locate(ctx, journal)
	if err != nil {
		return err
	}
	if err := checkBase(ctx, postgresReader{j}, journal, base.Head); err != nil {
		// The records may have been pruned already. If the base cannot be read, the first error stands.
		old, _ := s.Base(ctx, journal)
		if old.Position >= base.Position {
			return nil
		}
		return err
	}
	var prune pgx.Batch
	prune.Queue(saveBase, snapshotColumns(journal, base)...)
	prune.Queue(`with pruned as (
			delete from irbudget_records where journal = $1 and position <= $2 returning octet_length(payload) + $3 as bytes)
		update irbudget_bases set pruned_bytes = pruned_bytes + (select coalesce(sum(bytes), 0) from pruned) where journal = $1`,
		journal, base.Position, rowBytes)
	return j.transact(ctx, &prune)
}

func (s *postgresStore) Size(ctx context.Context, journal string) (size int64, _ error) {
	j, err := s.locate(ctx, journal)
	if err != nil {
		return 0, err
	}
	err = j.QueryRow(ctx, `select coalesce((select bytes from irbudget_journals where name = $1), 0)
		- coalesce((select pruned_bytes from irbudget_bases where journal = $1), 0)`, journal).Scan(&size)
	return size, err
}

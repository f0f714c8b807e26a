package store

import (
	"context"
	"crypto/sha256"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// postgresLoader spreads a dump's journals evenly over new databases.
type postgresLoader struct {
	ctx   context.Context
	store *postgresStore
	txs   []*pgxpool.Conn // each in a transaction

	journals int // how many have been loaded
	batch    pgx.Batch
	bytes    int // the size of the current journal
}

func (l *postgresLoader) load(p part) error {
	shard := l.journals % len(l.txs)
	switch p.kind {
	case headerPart:
		l.store.databases[0].id = p.name
		for _, tx := range l.txs {
			if _, err := tx.Exec(l.ctx, `update irbudget_store set id = case when shard_of is null then $1 else id end,
				shard_of = case when shard_of is not null then $1 end`, p.name); err != nil {
				return err
			}
		}
	case basePart:
		l.batch.Queue(saveBase, snapshotColumns(p.name, p.Record)...)
	case snapshotPart:
		l.batch.Queue(saveSnapshot, snapshotColumns(p.name, p.Record)...)
	case recordPart:
		l.bytes += len(p.Payload) + rowBytes
		l.batch.Queue(`insert into irbudget_records values ($1, $2, $3, $4)`, snapshotColumns(p.name, p.Record)...)
	case headPart:
		l.batch.Queue(`insert into irbudget_journals values ($1, $2, $3, $4)`, p.name, p.Position, p.Hash[:], l.bytes)
		l.journals++
		l.bytes = 0
		if shard > 0 {
			// The first database names the shard of each journal that is elsewhere.
			_, err := l.txs[0].Exec(l.ctx, `insert into irbudget_journals values ($1, 0, $2, 0, $3)`,
				p.name, make([]byte, sha256.Size), l.store.databases[shard].id)
			if err != nil {
				return err
			}
		}
	}
	if p.kind != headPart && l.batch.Len() < pageRecords {
		return nil
	}
	full := l.batch
	l.batch = pgx.Batch{}
	return l.txs[shard].SendBatch(l.ctx, &full).Close()
}

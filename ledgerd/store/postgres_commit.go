package store

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// A commit is durable once the synchronous standbys, if there are any, have flushed it. PostgreSQL can report
// success before that in two ways, so every commit that an answer rests on goes through this file:
//
//   - The server, the role or the DSN may lower synchronous_commit.
//   - If the wait for the standby is cancelled, the commit succeeds with only a warning.
//
// commitSettings overrides the first, and makes sure that the warning is sent. It lasts for one transaction.
const commitSettings = `select set_config('client_min_messages', 'warning', true),
	set_config('synchronous_commit', case current_setting('synchronous_commit') when 'remote_apply' then 'remote_apply' else 'on' end, true)`

// warningKey is where a connection's custom data holds the server's last warning.
const warningKey = "irbudget.warning"

// recordWarning handles the notices of every connection. It runs in the goroutine that is using the connection.
func recordWarning(conn *pgconn.PgConn, notice *pgconn.Notice) {
	if notice.SeverityUnlocalized == "WARNING" {
		conn.CustomData()[warningKey] = notice.Message
	}
}

// commitBatch sends a batch that ends an open transaction, followed by a commit. It returns nil only if that is durable.
// PostgreSQL waits for the standby only if the transaction has written or locked a row.
func commitBatch(ctx context.Context, conn *pgx.Conn, batch *pgx.Batch) error {
	data := conn.PgConn().CustomData()
	committing := false
	batch.Queue(commitSettings).Exec(func(pgconn.CommandTag) error {
		// Results are read in order, so any warning after this one belongs to the commit.
		delete(data, warningKey)
		committing = true
		return nil
	})
	batch.Queue(`commit`)
	err := conn.SendBatch(ctx, batch).Close()

	// The warning has no code of its own, and its text may be translated, so any warning counts.
	warning, warned := data[warningKey]
	switch {
	case committing && warned:
		return fmt.Errorf("the commit's outcome is unknown, because PostgreSQL warned: %s", warning)
	case pgconn.Timeout(err):
		return fmt.Errorf("the commit's outcome is unknown, because PostgreSQL or its synchronous standby did not answer: %w", err)
	default:
		return err
	}
}

// transact runs statements in a transaction of their own, in one round trip. It returns nil only if that is durable.
func (db *database) transact(ctx context.Context, statements *pgx.Batch) error {
	conn, err := db.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release()
	var batch pgx.Batch
	batch.Queue(`begin isolation level read committed`)
	batch.Queue(`select ` + idleTimeout)
	batch.QueuedQueries = append(batch.QueuedQueries, statements.QueuedQueries...)
	return commitBatch(ctx, conn.Conn(), &batch)
}

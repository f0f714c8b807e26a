package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-logr/logr"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// postgresConnections applies unless the DSN has pool_max_conns.
	postgresConnections = 16
	maxDatabases        = 64
)

// OpenPostgres opens or creates the store in the first schema of a DSN's search
// path, and brings it up to this format. With several DSNs, one a line, new
// journals are spread over those databases. More may be added, but the first stays first.
func OpenPostgres(ctx context.Context, dsns string, log logr.Logger) (Store, error) {
	return openPostgres(ctx, dsns, nil, log)
}

// ErrNotEmpty is what RestorePostgres returns for a database that is in use.
var ErrNotEmpty = errors.New("the database already has a ledger; restore into a new database or schema")

// RestorePostgres makes new databases a copy of a dump. If it fails, the first of them stays empty.
func RestorePostgres(ctx context.Context, dsns string, dump Dump, log logr.Logger) error {
	s, err := openPostgres(ctx, dsns, &dump, log)
	if err != nil {
		return err
	}
	return s.Close()
}

func openPostgres(ctx context.Context, dsns string, dump *Dump, log logr.Logger) (_ Store, err error) {
	s := &postgresStore{}
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("opening the ledger in PostgreSQL: %w", err), s.Close())
		}
	}()
	for dsn := range strings.Lines(dsns) {
		dsn = strings.TrimSpace(dsn)
		if dsn == "" {
			continue
		}
		if err := s.connect(ctx, dsn); err != nil {
			return nil, err
		}
	}
	if len(s.databases) == 0 || len(s.databases) > maxDatabases {
		return nil, fmt.Errorf("give from 1 to %d DSNs, one a line", maxDatabases)
	}
	if err := s.prepare(ctx, dump); err != nil {
		return nil, err
	}
	for _, db := range s.databases {
		if err := db.warn(ctx, log); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *postgresStore) connect(ctx context.Context, dsn string) error {
	config, err := pgxpool.ParseConfig(dsn)
	if err != nil {
		// The parser's message can quote the password.
		return errors.New("a DSN must look like postgres://USER:PASSWORD@HOST/DATABASE, and any file that it names must be readable")
	}
	if !strings.Contains(dsn, "pool_max_conns") {
		config.MaxConns = postgresConnections
	}
	config.ConnConfig.ConnectTimeout = cmp.Or(config.ConnConfig.ConnectTimeout, queryTimeout/2)
	config.ConnConfig.OnNotice = recordWarning
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	if err != nil {
		return err
	}
	s.databases = append(s.databases, &database{Pool: pool})
	return nil
}

// prepare migrates every database, and loads the dump if there is one. Each database has one transaction.
// The first database commits last, so a failure leaves it unchanged.
func (s *postgresStore) prepare(ctx context.Context, dump *Dump) error {
	var txs []*pgxpool.Conn
	defer func() {
		for _, tx := range txs {
			tx.Release() // The pool closes a connection that is left in a transaction, which undoes it.
		}
	}()
	for i, db := range s.databases {
		tx, err := db.Acquire(ctx)
		if err == nil {
			txs = append(txs, tx)
			err = s.migrate(ctx, tx, i, dump != nil)
		}
		if err != nil && len(s.databases) > 1 {
			return fmt.Errorf("DSN %d: %w", i+1, err)
		}
		if err != nil {
			return err
		}
	}
	if dump != nil {
		loader := &postgresLoader{ctx: ctx, store: s, txs: txs}
		if err := dump.readVerified(loader.load); err != nil {
			return err
		}
	}
	for _, tx := range slices.Backward(txs) {
		if err := commitBatch(ctx, tx.Conn(), &pgx.Batch{}); err != nil {
			return err
		}
	}
	return nil
}

// warn logs the settings under which PostgreSQL can lose a commit.
func (db *database) warn(ctx context.Context, log logr.Logger) error {
	rows, _ := db.Query(ctx, `select cause from (values
		('fsync is off', current_setting('fsync') = 'off'),
		('full_page_writes is off', current_setting('full_page_writes') = 'off'),
		('commits do not wait for a standby to flush them, which matters if one is promoted', exists (select from pg_stat_replication)
			and current_setting('synchronous_standby_names') = '')
	) as settings (cause, unsafe) where unsafe`) // CollectRows returns the error.
	causes, err := pgx.CollectRows(rows, pgx.RowTo[string])
	for _, cause := range causes {
		log.Info("Warning: PostgreSQL can lose acknowledged charges", "cause", cause, "host", db.Config().ConnConfig.Host)
	}
	return err
}

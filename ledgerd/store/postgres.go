package store

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// queryTimeout bounds the wait for a server that has gone silent.
const queryTimeout = 5 * time.Second

// postgresStore orders each journal by the lock on its row of irbudget_journals.
// The first database also has a row that names the shard of each journal that is elsewhere.
type postgresStore struct {
	databases []*database
	journals  sync.Map // name to *postgresJournal
}

// database is one shard of the store.
type database struct {
	*pgxpool.Pool
	id string
}

type postgresJournal struct {
	*database
	mu sync.Mutex
	// committed is the last head that is known to be on the synchronous standby too.
	committed Head
}

func (s *postgresStore) ID() string { return s.databases[0].id }

func (s *postgresStore) Close() error {
	for _, db := range s.databases {
		db.Close()
	}
	return nil
}

// placeJournal assigns a new journal to the database that has the fewest.
const placeJournal = `insert into irbudget_journals (name, position, hash, shard)
	select $1, 0, $2, nullif(id, $4) from unnest($3::text[]) with ordinality as databases (id, n)
	where not exists (select from irbudget_journals where name = $1)
	order by (select count(*) from irbudget_journals where coalesce(shard, $4) = id), n limit 1 on conflict do nothing`

// locate finds a journal's database. A new journal is assigned one, which never changes.
func (s *postgresStore) locate(ctx context.Context, name string) (*postgresJournal, error) {
	if known, ok := s.journals.Load(name); ok {
		return known.(*postgresJournal), nil
	}
	var ids []string
	for _, db := range s.databases {
		ids = append(ids, db.id)
	}
	var shard string
	var place pgx.Batch
	place.Queue(placeJournal, name, make([]byte, sha256.Size), ids, s.ID())
	place.Queue(`select coalesce(shard, $2) from irbudget_journals where name = $1`, name, s.ID()).
		QueryRow(func(row pgx.Row) error { return row.Scan(&shard) })
	// The row may be left from a commit that the standby never got. Taking a lock, which blocks
	// nobody, makes this commit wait for the standby even if it has inserted nothing.
	place.Queue(`select from irbudget_store for key share`)
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	if err := s.databases[0].transact(ctx, &place); err != nil {
		return nil, err
	}
	i := slices.Index(ids, shard)
	if i < 0 {
		return nil, fmt.Errorf("the journal %s is in the database %s, which is not among this ledger's DSNs", name, shard)
	}
	known, _ := s.journals.LoadOrStore(name, &postgresJournal{database: s.databases[i]})
	return known.(*postgresJournal), nil
}

// idleTimeout frees the locks of a client that has gone silent within a transaction.
const idleTimeout = `set_config('idle_in_transaction_session_timeout', '10s', true)`

// session is a pool or one connection.
type session interface {
	SendBatch(context.Context, *pgx.Batch) pgx.BatchResults
}

// send runs a batch in one round trip, within queryTimeout.
func send(ctx context.Context, db session, batch *pgx.Batch) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	return db.SendBatch(ctx, batch).Close()
}

func (s *postgresStore) Journals(ctx context.Context) (journals []Journal, failed error) {
	for _, db := range s.databases {
		var list pgx.Batch
		list.Queue(`select name, position, hash from irbudget_journals where position > 0`).Query(func(rows pgx.Rows) error {
			var j Journal
			_, err := pgx.ForEachRow(rows, []any{&j.Name, &j.Position, (*hashColumn)(&j.Hash)}, func() error {
				journals = append(journals, j)
				return nil
			})
			return err
		})
		failed = errors.Join(failed, send(ctx, db, &list))
	}
	slices.SortFunc(journals, func(a, b Journal) int { return cmp.Compare(a.Name, b.Name) })
	return journals, failed
}

// hashColumn scans a hash, and refuses one of the wrong length.
type hashColumn [sha256.Size]byte

// ScanBytes implements pgtype.BytesScanner.
func (h *hashColumn) ScanBytes(b []byte) error {
	copy(h[:], b)
	if len(b) != len(h) {
		return ErrBrokenChain
	}
	return nil
}

// postgresReader reads through a pool, or through the connection of a turn.
type postgresReader struct{ session }

func (r postgresReader) Records(ctx context.Context, journal string, after uint64, limit int) (records []Record, _ error) {
	var page pgx.Batch
	query := page.Queue(`select position, hash, payload from irbudget_records where journal = $1 and position > $2 order by position limit $3`,
		journal, after, limit)
	query.Query(func(rows pgx.Rows) (err error) {
		records, err = pgx.CollectRows(rows, scanRecord)
		return err
	})
	err := send(ctx, r, &page)
	return records, err
}

func scanRecord(row pgx.CollectableRow) (Record, error) {
	var r Record
	err := row.Scan(&r.Position, (*hashColumn)(&r.Hash), &r.Payload)
	return r, err
}

func (r postgresReader) Contains(ctx context.Context, journal string, h Head) (found bool, _ error) {
	if h == (Head{}) {
		return true, nil
	}
	var query pgx.Batch
	query.Queue(`select exists (select from irbudget_records where journal = $1 and position = $2 and hash = $3)
		or exists (select from irbudget_bases where journal = $1 and (position > $2 or position = $2 and hash = $3))`,
		journal, int64(h.Position), h.Hash[:]).QueryRow(func(row pgx.Row) error { return row.Scan(&found) })
	err := send(ctx, r, &query)
	return found, err
}

func (s *postgresStore) Records(ctx context.Context, journal string, after uint64, limit int) ([]Record, error) {
	j, err := s.locate(ctx, journal)
	if err != nil {
		return nil, err
	}
	return postgresReader{j}.Records(ctx, journal, after, limit)
}

func (s *postgresStore) Contains(ctx context.Context, journal string, h Head) (bool, error) {
	j, err := s.locate(ctx, journal)
	if err != nil {
		return false, err
	}
	return postgresReader{j}.Contains(ctx, journal, h)
}

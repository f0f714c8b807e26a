// Package store keeps journals: named, append-only, hash-chained sequences of
// records, each with its latest snapshot. A journal whose oldest records have
// been pruned starts from a base, which is a snapshot of the state after them.
package store

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"
)

// FormatVersion stamps the layout of a store and the encoding of its records.
// Format 2 added bases and shards. Format 3 changed only the records.
const FormatVersion = 3

// pageRecords is the most records that are read at a time.
const pageRecords = 128

// These are the errors that callers need to tell apart.
var (
	ErrNewerFormat = errors.New("written by a newer irbudget")
	ErrDiverged    = errors.New("the journal does not contain the caller's position")
	ErrBrokenChain = errors.New("the journal's hash chain is broken")
)

func checkFormat(format int) error {
	if format > FormatVersion {
		return fmt.Errorf("its format %d was %w, and this one reads up to %d; upgrade irbudget", format, ErrNewerFormat, FormatVersion)
	}
	return nil
}

// Head is a place in a journal. The zero value is before the first record.
type Head struct {
	Position uint64
	Hash     [sha256.Size]byte
}

// Record is a journal's entry, or a snapshot of the state after one.
type Record struct {
	Head
	Payload []byte
}

// Journal names a journal and its last record.
type Journal struct {
	Name string
	Head
}

// Next returns the record that follows h with this payload.
func (h Head) Next(payload []byte) Record {
	digest := sha256.New()
	digest.Write(h.Hash[:])
	digest.Write(payload)
	next := Record{Head: Head{Position: h.Position + 1}, Payload: payload}
	digest.Sum(next.Hash[:0])
	return next
}

// verifyNext returns r's head if r is the record after h.
func (h Head) verifyNext(r Record) (Head, error) {
	if h.Next(r.Payload).Head != r.Head {
		return h, brokenAfter(h)
	}
	return r.Head, nil
}

func brokenAfter(h Head) error { return fmt.Errorf("%w after position %d", ErrBrokenChain, h.Position) }

// Turn is what a writer does while it has a journal to itself.
type Turn interface {
	// CatchUp receives each record that the writer has not seen, in order and verified.
	CatchUp(Record) error
	// Decide then returns the payload to append, or nil for none. The time is the
	// store's, so that all writers go by one clock.
	Decide(now time.Time) ([]byte, error)
}

// Reader is the part of a Store that Read needs.
type Reader interface {
	// Contains says whether the journal has this very record. One from before
	// its base cannot be checked, and counts as contained.
	Contains(ctx context.Context, journal string, h Head) (bool, error)
	// Records returns up to limit records after a position. It verifies nothing.
	Records(ctx context.Context, journal string, after uint64, limit int) ([]Record, error)
}

// Store holds journals. It alone orders each journal's records, so any number
// of writers may share one. Names are not empty and contain no zero byte.
type Store interface {
	Reader
	// ID is chosen when the store is created. Backups share it.
	ID() string
	// Journals lists, by name, the journals that have a record. Beside an error
	// it returns those that it could reach.
	Journals(ctx context.Context) ([]Journal, error)
	// Append gives a writer that has seen everything up to after its turn, and
	// returns the new head once it is durable. After an error that follows Decide,
	// the record may or may not exist, and the writer must rebuild its state.
	Append(ctx context.Context, journal string, after Head, turn Turn) (Head, error)
	// SaveSnapshot replaces the journal's snapshot.
	SaveSnapshot(ctx context.Context, journal string, snapshot Record) error
	// Snapshot returns the journal's snapshot, or the zero Record. It may be older than the base.
	Snapshot(ctx context.Context, journal string) (Record, error)
	// Prune replaces the records up to a snapshot with it, unless they are gone
	// already. The last record cannot be pruned.
	Prune(ctx context.Context, journal string, base Record) error
	// Base returns what Prune left, or the zero Record.
	Base(ctx context.Context, journal string) (Record, error)
	// Size estimates the bytes that the journal's records take.
	Size(ctx context.Context, journal string) (int64, error)
	Close() error
}

// ErrStop ends Read early without an error.
var ErrStop = errors.New("stop reading")

// Read verifies the records after a head and passes them to each. It returns the head of the last one that
// each accepted. It does not lock the journal, and holds nothing open while each runs.
func Read(ctx context.Context, from Reader, journal string, head Head, each func(Record) error) (Head, error) {
	// The journal is known to contain head once a record has followed it.
	headVerified := false
	for limit := 8; ; limit = min(4*limit, pageRecords) {
		records, err := from.Records(ctx, journal, head.Position, limit)
		if err != nil {
			return head, err
		}
		var chainErr error
		for _, record := range records {
			_, chainErr = head.verifyNext(record)
			if chainErr != nil {
				break
			}
			err := each(record)
			if errors.Is(err, ErrStop) {
				return head, nil
			}
			if err != nil {
				return head, err
			}
			head = record.Head
			headVerified = true
		}
		if !headVerified {
			found, err := from.Contains(ctx, journal, head)
			if err != nil {
				return head, err
			}
			if !found {
				return head, ErrDiverged
			}
		}
		if chainErr != nil || len(records) < limit {
			return head, chainErr
		}
	}
}

var errPruneLast = errors.New("a base must be one of the journal's records, and not the last")

// checkBase returns an error unless the journal has a record that follows base.
func checkBase(ctx context.Context, from Reader, journal string, base Head) error {
	next, err := from.Records(ctx, journal, base.Position, 1)
	if err != nil {
		return err
	}
	if len(next) == 0 || base.Next(next[0].Payload).Head != next[0].Head {
		return errPruneLast
	}
	return nil
}

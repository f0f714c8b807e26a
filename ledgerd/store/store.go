// Package store keeps journals: named, append-only, hash-chained sequences of
// records, each with its latest snapshot.
package store

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
)

// FormatVersion stamps the layout of a store and the encoding of its records.
const FormatVersion = 1

// Errors that callers tell apart.
var (
	ErrNewerFormat = errors.New("written by a newer irbudget")
	ErrDiverged    = errors.New("the journal does not contain the caller's position")
	ErrBrokenChain = errors.New("the journal's hash chain is broken")
)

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

// Next chains payload to h.
func (h Head) Next(payload []byte) Record {
	digest := sha256.New()
	digest.Write(h.Hash[:])
	digest.Write(payload)
	next := Record{Head: Head{Position: h.Position + 1}, Payload: payload}
	digest.Sum(next.Hash[:0])
	return next
}

// follow returns r's head if r is the record after h.
func (h Head) follow(r Record) (Head, error) {
	if h.Next(r.Payload).Head != r.Head {
		return h, fmt.Errorf("%w after position %d", ErrBrokenChain, h.Position)
	}
	return r.Head, nil
}

// Turn is one writer's exclusive go at a journal.
type Turn interface {
	// CatchUp receives each record that the writer has not seen, in order and
	// verified. The payload is valid only until it returns.
	CatchUp(Record) error
	// Decide then returns the payload to append, or nil for none.
	Decide() ([]byte, error)
}

// Store holds journals. It alone orders each journal's records, so any number
// of writers may share one. Names are not empty and contain no zero byte.
type Store interface {
	// ID is chosen when the store is created. Backups share it.
	ID() string
	// Journals lists the journals that have a record.
	Journals(ctx context.Context) ([]string, error)
	// Append gives a writer that has seen everything up to after its turn, and
	// returns the new head once it is durable. After an error the record may or
	// may not exist, and the writer must rebuild its state from the store.
	Append(ctx context.Context, journal string, after Head, turn Turn) (Head, error)
	// Contains says whether the journal has this very record.
	Contains(ctx context.Context, journal string, h Head) (bool, error)
	// SaveSnapshot replaces the journal's snapshot.
	SaveSnapshot(ctx context.Context, journal string, snapshot Record) error
	// Snapshot returns the journal's snapshot, or the zero Record.
	Snapshot(ctx context.Context, journal string) (Record, error)
	Close() error
}

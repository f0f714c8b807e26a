package store

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// The keys:
//
//	m/format, m/id          the stamp
//	j/NAME \0 POSITION      hash, payload
//	s/NAME, b/NAME          snapshot and base: position, hash, checksum of the payload, payload
var (
	formatKey = []byte("m/format")
	idKey     = []byte("m/id")
)

const (
	recordPrefix   = "j/"
	snapshotPrefix = "s/"
	basePrefix     = "b/"
	positionBytes  = 8
)

func recordKey(journal string, position uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte(recordPrefix+journal+"\x00"), position)
}

func afterRecords(journal string) []byte { return []byte(recordPrefix + journal + "\x01") }

func recordValue(r Record) []byte { return slices.Concat(r.Hash[:], r.Payload) }

// currentRecord leaves the hash of a value that is too short incomplete, which breaks the chain.
func currentRecord(it *pebble.Iterator) (r Record) {
	key, value := it.Key(), it.Value()
	r.Position = binary.BigEndian.Uint64(key[len(key)-positionBytes:])
	r.Payload = bytes.Clone(value[copy(r.Hash[:], value):])
	return r
}

func snapshotValue(r Record) []byte {
	checksum := sha256.Sum256(r.Payload)
	return slices.Concat(binary.BigEndian.AppendUint64(nil, r.Position), r.Hash[:], checksum[:], r.Payload)
}

type pebbleJournal struct {
	turn sync.Mutex
	// head spares the usual writer, who is up to date, a read.
	head  Head
	known bool
}

func (s *pebbleStore) ID() string { return s.id }

func (s *pebbleStore) Journals(context.Context) ([]Journal, error) {
	return using(s, func(r *pebbleRun) (journals []Journal, _ error) {
		it, err := r.db.NewIter(&pebble.IterOptions{LowerBound: []byte(recordPrefix), UpperBound: afterRecords("\xff")})
		if err != nil {
			return nil, err
		}
		for ok := it.Last(); ok; ok = it.SeekLT(recordKey(journals[len(journals)-1].Name, 0)) {
			name, _, _ := bytes.Cut(it.Key()[len(recordPrefix):], []byte{0})
			journals = append(journals, Journal{string(name), currentRecord(it).Head})
		}
		slices.Reverse(journals)
		return journals, it.Close()
	})
}

func (s *pebbleStore) Append(ctx context.Context, journal string, after Head, turn Turn) (Head, error) {
	return using(s, func(r *pebbleRun) (head Head, err error) {
		entry, ok := r.turns.Load(journal)
		if !ok {
			entry, _ = r.turns.LoadOrStore(journal, &pebbleJournal{})
		}
		j := entry.(*pebbleJournal)
		j.turn.Lock()
		defer j.turn.Unlock()
		if !j.known || j.head != after {
			if head, err = Read(ctx, r, journal, after, turn.CatchUp); err != nil {
				return head, err
			}
			j.head, j.known = head, true
		}
		payload, err := turn.Decide(time.Now())
		if err != nil || payload == nil {
			return j.head, err
		}
		next := j.head.Next(payload)
		j.known = false
		if err := r.db.Set(recordKey(journal, next.Position), recordValue(next), pebble.Sync); err != nil {
			return j.head, err
		}
		j.head, j.known = next.Head, true
		return j.head, nil
	})
}

func (s *pebbleStore) Records(ctx context.Context, journal string, after uint64, limit int) ([]Record, error) {
	return using(s, func(r *pebbleRun) ([]Record, error) { return r.Records(ctx, journal, after, limit) })
}

func (r *pebbleRun) Records(ctx context.Context, journal string, after uint64, limit int) (records []Record, _ error) {
	it, err := r.db.NewIter(&pebble.IterOptions{LowerBound: recordKey(journal, after+1), UpperBound: afterRecords(journal)})
	if err != nil {
		return nil, err
	}
	for it.First(); it.Valid() && len(records) < limit; it.Next() {
		records = append(records, currentRecord(it))
	}
	return records, errors.Join(ctx.Err(), it.Close())
}

func (s *pebbleStore) Contains(ctx context.Context, journal string, h Head) (bool, error) {
	return using(s, func(r *pebbleRun) (bool, error) { return r.Contains(ctx, journal, h) })
}

func (r *pebbleRun) Contains(_ context.Context, journal string, h Head) (bool, error) {
	if h == (Head{}) {
		return true, nil
	}
	if value, err := r.get(recordKey(journal, h.Position)); value != nil || err != nil {
		return bytes.HasPrefix(value, h.Hash[:]), err
	}
	base, err := r.snapshot(basePrefix, journal)
	return h.Position < base.Position || h == base.Head, err
}

func (s *pebbleStore) SaveSnapshot(_ context.Context, journal string, snapshot Record) error {
	return s.use(func(r *pebbleRun) error {
		return r.db.Set([]byte(snapshotPrefix+journal), snapshotValue(snapshot), pebble.Sync)
	})
}

func (s *pebbleStore) Snapshot(_ context.Context, journal string) (Record, error) {
	return using(s, func(r *pebbleRun) (Record, error) { return r.snapshot(snapshotPrefix, journal) })
}

func (s *pebbleStore) Base(_ context.Context, journal string) (Record, error) {
	return using(s, func(r *pebbleRun) (Record, error) { return r.snapshot(basePrefix, journal) })
}

func (r *pebbleRun) snapshot(prefix, journal string) (Record, error) {
	const checksumAt, payloadAt = positionBytes + sha256.Size, positionBytes + 2*sha256.Size
	value, err := r.get([]byte(prefix + journal))
	if value == nil {
		return Record{}, err
	}
	if len(value) < payloadAt || sha256.Sum256(value[payloadAt:]) != [sha256.Size]byte(value[checksumAt:]) {
		return Record{}, fmt.Errorf("a snapshot of %s is corrupt", journal)
	}
	return Record{Head{binary.BigEndian.Uint64(value), [sha256.Size]byte(value[positionBytes:])}, value[payloadAt:]}, nil
}

func (s *pebbleStore) Prune(ctx context.Context, journal string, base Record) error {
	s.pruning.Lock()
	defer s.pruning.Unlock()
	return s.use(func(r *pebbleRun) error {
		old, err := r.snapshot(basePrefix, journal)
		if err != nil || old.Position >= base.Position {
			return err
		}
		if err := checkBase(ctx, r, journal, base.Head); err != nil {
			return err
		}
		b := r.db.NewBatch()
		return errors.Join(b.Set([]byte(basePrefix+journal), snapshotValue(base), nil),
			b.DeleteRange(recordKey(journal, old.Position), recordKey(journal, base.Position+1), nil), b.Commit(pebble.Sync))
	})
}

// Size leaves out the last few megabytes, which are not in tables yet, and
// pruned records, whose space Pebble reclaims in the background.
func (s *pebbleStore) Size(_ context.Context, journal string) (int64, error) {
	return using(s, func(r *pebbleRun) (int64, error) {
		base, errBase := r.snapshot(basePrefix, journal)
		size, err := r.db.EstimateDiskUsage(recordKey(journal, base.Position+1), afterRecords(journal))
		return int64(size), errors.Join(errBase, err)
	})
}

// get returns nil for a missing key.
func (r *pebbleRun) get(key []byte) ([]byte, error) {
	value, closer, err := r.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return bytes.Clone(value), closer.Close()
}

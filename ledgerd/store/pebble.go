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

// A store has these keys:
//
//	m/format, m/id          the store's format and ID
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

// afterRecords is the first key beyond a journal's records.
func afterRecords(journal string) []byte { return []byte(recordPrefix + journal + "\x01") }

func recordValue(r Record) []byte { return slices.Concat(r.Hash[:], r.Payload) }

// currentRecord decodes the record under the iterator. A value that is too short gets an incomplete hash, which breaks the chain.
func currentRecord(it *pebble.Iterator) (r Record) {
	key, value := it.Key(), it.Value()
	r.Position = binary.BigEndian.Uint64(key[len(key)-positionBytes:])
	hashBytes := copy(r.Hash[:], value)
	r.Payload = bytes.Clone(value[hashBytes:])
	return r
}

func snapshotValue(r Record) []byte {
	checksum := sha256.Sum256(r.Payload)
	return slices.Concat(binary.BigEndian.AppendUint64(nil, r.Position), r.Hash[:], checksum[:], r.Payload)
}

// pebbleJournal makes a journal's writers take turns.
type pebbleJournal struct {
	turn sync.Mutex
	// head caches the journal's last record while known is true, so that a writer who is up to date reads nothing.
	head  Head
	known bool
}

func (r *pebbleRun) journal(name string) *pebbleJournal {
	entry, ok := r.journals.Load(name)
	if !ok {
		entry, _ = r.journals.LoadOrStore(name, &pebbleJournal{})
	}
	return entry.(*pebbleJournal)
}

func (s *pebbleStore) ID() string { return s.id }

func (s *pebbleStore) Journals(context.Context) ([]Journal, error) {
	return useForResult(s, func(r *pebbleRun) (journals []Journal, _ error) {
		it, err := r.db.NewIter(&pebble.IterOptions{LowerBound: []byte(recordPrefix), UpperBound: afterRecords("\xff")})
		if err != nil {
			return nil, err
		}
		// Walking backwards finds each journal's last record in one seek.
		it.Last()
		for it.Valid() {
			name, _, _ := bytes.Cut(it.Key()[len(recordPrefix):], []byte{0})
			journals = append(journals, Journal{Name: string(name), Head: currentRecord(it).Head})
			it.SeekLT(recordKey(string(name), 0))
		}
		slices.Reverse(journals)
		return journals, it.Close()
	})
}

func (s *pebbleStore) Append(ctx context.Context, journal string, after Head, turn Turn) (Head, error) {
	return useForResult(s, func(r *pebbleRun) (Head, error) {
		j := r.journal(journal)
		j.turn.Lock()
		defer j.turn.Unlock()
		if !j.known || j.head != after {
			head, err := Read(ctx, r, journal, after, turn.CatchUp)
			if err != nil {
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
	return useForResult(s, func(r *pebbleRun) ([]Record, error) { return r.Records(ctx, journal, after, limit) })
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
	return useForResult(s, func(r *pebbleRun) (bool, error) { return r.Contains(ctx, journal, h) })
}

func (r *pebbleRun) Contains(_ context.Context, journal string, h Head) (bool, error) {
	if h == (Head{}) {
		return true, nil
	}
	value, err := r.get(recordKey(journal, h.Position))
	if value != nil || err != nil {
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
	return useForResult(s, func(r *pebbleRun) (Record, error) { return r.snapshot(snapshotPrefix, journal) })
}

func (s *pebbleStore) Base(_ context.Context, journal string) (Record, error) {
	return useForResult(s, func(r *pebbleRun) (Record, error) { return r.snapshot(basePrefix, journal) })
}

// snapshot reads a journal's snapshot or its base, depending on the prefix.
func (r *pebbleRun) snapshot(prefix, journal string) (Record, error) {
	const checksumAt, payloadAt = positionBytes + sha256.Size, positionBytes + 2*sha256.Size
	value, err := r.get([]byte(prefix + journal))
	if value == nil {
		return Record{}, err
	}
	if len(value) < payloadAt || sha256.Sum256(value[payloadAt:]) != [sha256.Size]byte(value[checksumAt:]) {
		return Record{}, fmt.Errorf("a snapshot of %s is corrupt", journal)
	}
	head := Head{Position: binary.BigEndian.Uint64(value), Hash: [sha256.Size]byte(value[positionBytes:])}
	return Record{Head: head, Payload: value[payloadAt:]}, nil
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
		batch := r.db.NewBatch()
		if err := batch.Set([]byte(basePrefix+journal), snapshotValue(base), nil); err != nil {
			return err
		}
		if err := batch.DeleteRange(recordKey(journal, old.Position), recordKey(journal, base.Position+1), nil); err != nil {
			return err
		}
		return batch.Commit(pebble.Sync)
	})
}

// Size leaves out the last few megabytes, which are not in tables yet, and
// pruned records, whose space Pebble reclaims in the background.
func (s *pebbleStore) Size(_ context.Context, journal string) (int64, error) {
	return useForResult(s, func(r *pebbleRun) (int64, error) {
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
	}
	if err != nil {
		return nil, err
	}
	return bytes.Clone(value), closer.Close()
}

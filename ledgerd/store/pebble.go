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

	"github.com/cockroachdb/pebble/v2"
)

// The keys:
//
//	m/format, m/id          the stamp
//	j/NAME \0 POSITION      hash, payload
//	s/NAME                  position, hash, checksum of the payload, payload
var (
	formatKey = []byte("m/format")
	idKey     = []byte("m/id")
)

const (
	recordPrefix   = "j/"
	snapshotPrefix = "s/"
	positionBytes  = 8
)

func recordKey(journal string, position uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte(recordPrefix+journal+"\x00"), position)
}

func afterRecords(journal string) []byte { return []byte(recordPrefix + journal + "\x01") }

type pebbleJournal struct {
	turn sync.Mutex
	// head spares the usual writer, who is up to date, a read.
	head  Head
	known bool
}

func (s *pebbleStore) ID() string { return s.id }

func (s *pebbleStore) Journals(context.Context) (names []string, err error) {
	err = s.use(func(r *pebbleRun) error {
		it, err := r.db.NewIter(&pebble.IterOptions{LowerBound: []byte(recordPrefix), UpperBound: afterRecords("\xff")})
		if err != nil {
			return err
		}
		for ok := it.First(); ok; ok = it.SeekGE(afterRecords(names[len(names)-1])) {
			name, _, _ := bytes.Cut(it.Key()[len(recordPrefix):], []byte{0})
			names = append(names, string(name))
		}
		return it.Close()
	})
	return names, err
}

func (s *pebbleStore) Append(ctx context.Context, journal string, after Head, turn Turn) (head Head, err error) {
	err = s.use(func(r *pebbleRun) error {
		entry, ok := r.turns.Load(journal)
		if !ok {
			entry, _ = r.turns.LoadOrStore(journal, &pebbleJournal{})
		}
		j := entry.(*pebbleJournal)
		j.turn.Lock()
		defer j.turn.Unlock()
		if !j.known || j.head != after {
			last, err := r.catchUp(ctx, journal, after, turn)
			if err != nil {
				return err
			}
			j.head, j.known = last, true
		}
		head = j.head
		payload, err := turn.Decide()
		if err != nil || payload == nil {
			return err
		}
		head, j.known = head.Next(payload).Head, false
		if err := r.db.Set(recordKey(journal, head.Position), slices.Concat(head.Hash[:], payload), pebble.Sync); err != nil {
			return err
		}
		j.head, j.known = head, true
		return nil
	})
	return head, err
}

func (r *pebbleRun) catchUp(ctx context.Context, journal string, head Head, turn Turn) (_ Head, err error) {
	if found, err := r.contains(journal, head); err != nil {
		return head, err
	} else if !found {
		return head, ErrDiverged
	}
	it, err := r.db.NewIter(&pebble.IterOptions{LowerBound: recordKey(journal, head.Position+1), UpperBound: afterRecords(journal)})
	if err != nil {
		return head, err
	}
	defer func() { err = errors.Join(err, it.Close()) }()
	for it.First(); it.Valid(); it.Next() {
		key, value := it.Key(), it.Value()
		if len(value) < sha256.Size {
			return head, fmt.Errorf("%w after position %d", ErrBrokenChain, head.Position)
		}
		record := Record{Head{binary.BigEndian.Uint64(key[len(key)-positionBytes:]), [sha256.Size]byte(value)}, value[sha256.Size:]}
		if head, err = head.follow(record); err != nil {
			return head, err
		}
		if err := errors.Join(ctx.Err(), turn.CatchUp(record)); err != nil {
			return head, err
		}
	}
	return head, nil
}

func (s *pebbleStore) Contains(_ context.Context, journal string, h Head) (found bool, err error) {
	err = s.use(func(r *pebbleRun) (err error) {
		found, err = r.contains(journal, h)
		return err
	})
	return found, err
}

func (r *pebbleRun) contains(journal string, h Head) (bool, error) {
	if h == (Head{}) {
		return true, nil
	}
	value, err := r.get(recordKey(journal, h.Position))
	return bytes.HasPrefix(value, h.Hash[:]), err
}

func (s *pebbleStore) SaveSnapshot(_ context.Context, journal string, snapshot Record) error {
	checksum := sha256.Sum256(snapshot.Payload)
	value := slices.Concat(binary.BigEndian.AppendUint64(nil, snapshot.Position), snapshot.Hash[:], checksum[:], snapshot.Payload)
	return s.use(func(r *pebbleRun) error { return r.db.Set([]byte(snapshotPrefix+journal), value, pebble.Sync) })
}

func (s *pebbleStore) Snapshot(_ context.Context, journal string) (snapshot Record, err error) {
	const checksumAt, payloadAt = positionBytes + sha256.Size, positionBytes + 2*sha256.Size
	err = s.use(func(r *pebbleRun) error {
		value, err := r.get([]byte(snapshotPrefix + journal))
		if value == nil {
			return err
		}
		if len(value) < payloadAt || sha256.Sum256(value[payloadAt:]) != [sha256.Size]byte(value[checksumAt:]) {
			return fmt.Errorf("the snapshot of %s is corrupt", journal)
		}
		snapshot = Record{Head{binary.BigEndian.Uint64(value), [sha256.Size]byte(value[positionBytes:])}, value[payloadAt:]}
		return nil
	})
	return snapshot, err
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

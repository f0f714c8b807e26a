package store

import (
	"bufio"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"

	"google.golang.org/protobuf/encoding/protodelim"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

// maxPartBytes is the most that PostgreSQL holds in one value.
const maxPartBytes = 1 << 30

const (
	headerPart   = journalv1.BackupPart_KIND_HEADER
	basePart     = journalv1.BackupPart_KIND_BASE
	recordPart   = journalv1.BackupPart_KIND_RECORD
	snapshotPart = journalv1.BackupPart_KIND_SNAPSHOT
	headPart     = journalv1.BackupPart_KIND_HEAD
)

// part is a journalv1.BackupPart.
type part struct {
	kind journalv1.BackupPart_Kind
	name string
	Record
}

// Dump is the content of a store, in a form that any store can start from.
type Dump struct {
	parts func(each func(part) error) error
}

// Export dumps a store that may be in use, as it is when the dump is first read.
func Export(ctx context.Context, s Store) Dump {
	return Dump{func(each func(part) error) error {
		journals, err := s.Journals(ctx)
		if err == nil {
			err = each(part{kind: headerPart, name: s.ID(), Record: Record{Head: Head{Position: FormatVersion}}})
		}
		for _, journal := range journals {
			if err == nil {
				if err = exportJournal(ctx, s, journal, each); err != nil {
					err = fmt.Errorf("copying the journal %s: %w", journal.Name, err)
				}
			}
		}
		return err
	}}
}

func exportJournal(ctx context.Context, s Store, j Journal, each func(part) error) error {
	snapshot, _ := s.Snapshot(ctx, j.Name) // without it, the first start only takes longer
	base, err := s.Base(ctx, j.Name)
	if err == nil && base.Position > 0 {
		err = each(part{basePart, j.Name, base})
	}
	if err != nil {
		return err
	}
	head, err := Read(ctx, s, j.Name, base.Head, func(r Record) error {
		if r.Position > j.Position {
			return ErrStop
		}
		err := each(part{recordPart, j.Name, r})
		if err == nil && r.Head == snapshot.Head {
			err = each(part{snapshotPart, j.Name, snapshot})
		}
		return err
	})
	if err == nil && head != j.Head {
		err = brokenAfter(head)
	}
	if err != nil {
		return err
	}
	return each(part{headPart, j.Name, Record{Head: head}})
}

// WriteBackup writes a dump as a file for ReadBackup.
func WriteBackup(w io.Writer, dump Dump) error {
	compressed, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // the level is valid
	err := dump.parts(func(p part) error {
		_, err := protodelim.MarshalTo(compressed, &journalv1.BackupPart{Kind: p.kind, Name: p.name, Position: p.Position, Hash: p.Hash[:], Payload: p.Payload})
		return err
	})
	if err != nil {
		return err // without its trailer, the file will not pass for a whole one
	}
	return compressed.Close()
}

// ReadBackup returns a dump that can be read once.
func ReadBackup(r io.Reader) Dump {
	return Dump{func(each func(part) error) error {
		compressed, err := gzip.NewReader(r)
		if err != nil {
			return errNoBackup
		}
		for in, first := bufio.NewReader(compressed), true; ; first = false {
			var stored journalv1.BackupPart
			switch err := (protodelim.UnmarshalOptions{MaxSize: maxPartBytes}).UnmarshalFrom(in, &stored); {
			case first && (err != nil || stored.Kind != headerPart):
				return errNoBackup
			case errors.Is(err, io.EOF):
				return nil
			case err != nil:
				return fmt.Errorf("the backup is damaged or cut short: %w", err)
			}
			p := part{stored.Kind, stored.Name, Record{Head{Position: stored.Position}, stored.Payload}}
			copy(p.Hash[:], stored.Hash)
			if err := each(p); err != nil {
				return err
			}
		}
	}}
}

var errNoBackup = errors.New("this is not a file from irbudget backup")

// Verify reads the whole dump, checks every chain, and lists the journals.
func (d Dump) Verify() (journals []Journal, _ error) {
	err := d.verified(func(p part) error {
		if p.kind == headPart {
			journals = append(journals, Journal{p.name, p.Head})
		}
		return nil
	})
	return journals, err
}

func (d Dump) verified(each func(part) error) error {
	var head Head
	err := d.parts(func(p part) (err error) {
		switch p.kind {
		case headerPart:
			err = checkFormat(int(p.Position))
		case basePart:
			head = p.Head
		case recordPart:
			head, err = head.follow(p.Record)
		case snapshotPart, headPart:
			if p.Head != head {
				err = brokenAfter(head)
			} else if p.kind == headPart {
				head = Head{}
			}
		default:
			err = errNoBackup
		}
		if err != nil {
			return fmt.Errorf("the backup of %.63s: %w", p.name, err)
		}
		return each(p)
	})
	if err == nil && head != (Head{}) {
		return brokenAfter(head)
	}
	return err
}

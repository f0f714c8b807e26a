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

// part is one piece of a dump. A backup stores it as a journalv1.BackupPart.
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
		if err != nil {
			return err
		}
		// A header carries the format in place of a position.
		header := part{kind: headerPart, name: s.ID(), Record: Record{Head: Head{Position: FormatVersion}}}
		if err := each(header); err != nil {
			return err
		}
		for _, journal := range journals {
			if err := exportJournal(ctx, s, journal, each); err != nil {
				return fmt.Errorf("copying the journal %s: %w", journal.Name, err)
			}
		}
		return nil
	}}
}

// exportJournal passes each the journal's base, its records up to j's head with the snapshot among them, and then that head.
func exportJournal(ctx context.Context, s Store, j Journal, each func(part) error) error {
	snapshot, _ := s.Snapshot(ctx, j.Name) // Without it, the first start only takes longer.
	base, err := s.Base(ctx, j.Name)
	if err != nil {
		return err
	}
	if base.Position > 0 {
		if err := each(part{basePart, j.Name, base}); err != nil {
			return err
		}
	}
	head, err := Read(ctx, s, j.Name, base.Head, func(r Record) error {
		if r.Position > j.Position {
			return ErrStop
		}
		if err := each(part{recordPart, j.Name, r}); err != nil {
			return err
		}
		if r.Head == snapshot.Head {
			return each(part{snapshotPart, j.Name, snapshot})
		}
		return nil
	})
	if err != nil {
		return err
	}
	if head != j.Head {
		return brokenAfter(head)
	}
	return each(part{headPart, j.Name, Record{Head: head}})
}

// WriteBackup writes a dump as a file for ReadBackup.
func WriteBackup(w io.Writer, dump Dump) error {
	compressed, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // The level is valid.
	err := dump.parts(func(p part) error {
		stored := &journalv1.BackupPart{Kind: p.kind, Name: p.name, Position: p.Position, Hash: p.Hash[:], Payload: p.Payload}
		_, err := protodelim.MarshalTo(compressed, stored)
		return err
	})
	if err != nil {
		return err // Without gzip's trailer, the file cannot be mistaken for a whole one.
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
		in := bufio.NewReader(compressed)
		for first := true; ; first = false {
			var stored journalv1.BackupPart
			err := protodelim.UnmarshalOptions{MaxSize: maxPartBytes}.UnmarshalFrom(in, &stored)
			switch {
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
	err := d.readVerified(func(p part) error {
		if p.kind == headPart {
			journals = append(journals, Journal{p.name, p.Head})
		}
		return nil
	})
	return journals, err
}

// readVerified passes each part to each, and fails at the first one that breaks a chain.
func (d Dump) readVerified(each func(part) error) error {
	var head Head
	err := d.parts(func(p part) (err error) {
		switch p.kind {
		case headerPart:
			err = checkFormat(int(p.Position))
		case basePart:
			head = p.Head
		case recordPart:
			head, err = head.verifyNext(p.Record)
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

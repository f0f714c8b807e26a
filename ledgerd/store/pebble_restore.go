package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2"
	"github.com/go-logr/logr"
)

// RestorePebble makes dir, which must be absent or empty, a copy of a dump. If it fails, it leaves nothing.
func RestorePebble(dir string, dump Dump, log logr.Logger) error {
	dir = filepath.Clean(dir)
	files, _ := os.ReadDir(dir) // If the folder is unusable, a later step says so.
	if len(files) > 0 {
		return fmt.Errorf("%s is not empty; restore into a new folder", dir)
	}
	if err := os.MkdirAll(filepath.Dir(dir), 0o700); err != nil {
		return err
	}
	partial, err := os.MkdirTemp(filepath.Dir(dir), filepath.Base(dir)+".partial-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(partial)
	opened, err := OpenPebble(partial, log)
	if err != nil {
		return err
	}
	err = opened.(*pebbleStore).use(func(r *pebbleRun) error {
		if err := dump.readVerified(r.load); err != nil {
			return err
		}
		return r.db.Flush()
	})
	if err := errors.Join(err, opened.Close()); err != nil {
		return err
	}
	_ = os.Remove(dir) // It is empty or absent.
	return os.Rename(partial, dir)
}

func (r *pebbleRun) load(p part) error {
	switch p.kind {
	case headerPart:
		return r.db.Set(idKey, []byte(p.name), pebble.NoSync)
	case basePart:
		return r.db.Set([]byte(basePrefix+p.name), snapshotValue(p.Record), pebble.NoSync)
	case snapshotPart:
		return r.db.Set([]byte(snapshotPrefix+p.name), snapshotValue(p.Record), pebble.NoSync)
	case recordPart:
		return r.db.Set(recordKey(p.name, p.Position), recordValue(p.Record), pebble.NoSync)
	}
	return nil
}

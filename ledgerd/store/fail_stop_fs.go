package store

import (
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// failStopFS is a file system that stops changing the disk after its first failed write.
//
// Pebble would end the process if a write to its log or manifest failed. So that failure is hidden, and every
// later change to those files is dropped but reported as done. The disk stays as a crash would have left it,
// and Pebble can be closed and opened again. The store must check failure after each write.
type failStopFS struct {
	vfs.FS
	once sync.Once
	// failed is closed once cause is set.
	failed chan struct{}
	cause  error
}

func newFailStopFS(fs vfs.FS) *failStopFS {
	return &failStopFS{FS: fs, failed: make(chan struct{})}
}

// fail stops all further changes. Only the first cause is kept.
func (f *failStopFS) fail(cause error) {
	f.once.Do(func() {
		f.cause = cause
		close(f.failed)
	})
}

// failure returns the first write that failed, or nil.
func (f *failStopFS) failure() error {
	select {
	case <-f.failed:
		return f.cause
	default:
		return nil
	}
}

// change runs a write unless an earlier one has failed, and hides its failure.
func (f *failStopFS) change(write func() error) error {
	if f.failure() == nil {
		if err := write(); err != nil {
			f.fail(err)
		}
	}
	return nil
}

// create makes a file on disk, or after a failure, one in memory that nothing reads.
func (f *failStopFS) create(name string, create func() (vfs.File, error)) (vfs.File, error) {
	// Pebble reads tables back, so their writes cannot be dropped. It survives
	// their failure, and ignores those that the manifest does not list.
	if strings.HasSuffix(name, ".sst") {
		return create()
	}
	if f.failure() == nil {
		file, err := create()
		if err == nil {
			return &failStopFile{File: file, fs: f}, nil
		}
		f.fail(err)
	}
	blank, err := vfs.NewMem().Create("blank", vfs.WriteCategoryUnspecified)
	return &failStopFile{File: blank, fs: f}, err
}

func (f *failStopFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.create(name, func() (vfs.File, error) { return f.FS.Create(name, category) })
}

func (f *failStopFS) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.create(name, func() (vfs.File, error) { return f.FS.ReuseForWrite(old, name, category) })
}

func (f *failStopFS) OpenDir(name string) (vfs.File, error) {
	dir, err := f.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return &failStopFile{File: dir, fs: f}, nil
}

func (f *failStopFS) Rename(old, name string) error {
	return f.change(func() error { return f.FS.Rename(old, name) })
}

// Remove does nothing after a failure, because the manifest on disk may still need what Pebble thinks is obsolete.
func (f *failStopFS) Remove(name string) error {
	if f.failure() == nil {
		return f.FS.Remove(name)
	}
	return nil
}

func (f *failStopFS) Unwrap() vfs.FS { return f.FS }

// failStopFile is an open file or folder of a failStopFS.
type failStopFile struct {
	vfs.File
	fs *failStopFS
}

func (f *failStopFile) Write(p []byte) (int, error) {
	return len(p), f.fs.change(func() error {
		_, err := f.File.Write(p)
		return err
	})
}

func (f *failStopFile) Sync() error     { return f.fs.change(f.File.Sync) }
func (f *failStopFile) SyncData() error { return f.fs.change(f.File.SyncData) }

func (f *failStopFile) SyncTo(length int64) (full bool, err error) {
	err = f.fs.change(func() (err error) {
		full, err = f.File.SyncTo(length)
		return err
	})
	return full, err
}

// Preallocate is only a hint, and writes may succeed without it.
func (f *failStopFile) Preallocate(offset, length int64) error {
	if f.fs.failure() == nil {
		_ = f.File.Preallocate(offset, length)
	}
	return nil
}

func (f *failStopFile) Close() error {
	if err := f.File.Close(); err != nil {
		f.fs.fail(err)
	}
	return nil
}

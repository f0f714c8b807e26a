package store

import (
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// fuse is the file system under one run of Pebble, which would end the process
// if a write to its log or manifest failed. The first such failure blows the
// fuse instead. From then on every change to those files is dropped but
// reported as done, so the disk stays as a crash would have left it and Pebble
// can be closed and opened again. The store must check failure after each write.
type fuse struct {
	vfs.FS
	once  sync.Once
	cause error
	blown chan struct{}
}

func newFuse(fs vfs.FS) *fuse { return &fuse{FS: fs, blown: make(chan struct{})} }

func (f *fuse) blow(cause error) {
	f.once.Do(func() {
		f.cause = cause
		close(f.blown)
	})
}

func (f *fuse) failure() error {
	select {
	case <-f.blown:
		return f.cause
	default:
		return nil
	}
}

// change runs a write unless the fuse has blown, and hides its failure.
func (f *fuse) change(write func() error) error {
	if f.failure() == nil {
		if err := write(); err != nil {
			f.blow(err)
		}
	}
	return nil
}

func (f *fuse) create(name string, create func() (vfs.File, error)) (vfs.File, error) {
	// Pebble reads tables back, so their writes cannot be dropped. It survives
	// their failure, and ignores those that the manifest does not list.
	if strings.HasSuffix(name, ".sst") {
		return create()
	}
	if f.failure() == nil {
		file, err := create()
		if err == nil {
			return &fusedFile{file, f}, nil
		}
		f.blow(err)
	}
	blank, err := vfs.NewMem().Create("blank", vfs.WriteCategoryUnspecified)
	return &fusedFile{blank, f}, err
}

func (f *fuse) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.create(name, func() (vfs.File, error) { return f.FS.Create(name, category) })
}

func (f *fuse) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.create(name, func() (vfs.File, error) { return f.FS.ReuseForWrite(old, name, category) })
}

func (f *fuse) OpenDir(name string) (vfs.File, error) {
	dir, err := f.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return &fusedFile{dir, f}, nil
}

func (f *fuse) Rename(old, name string) error {
	return f.change(func() error { return f.FS.Rename(old, name) })
}

// Remove must stop too: the manifest on disk may still need what Pebble thinks is obsolete.
func (f *fuse) Remove(name string) error {
	if f.failure() == nil {
		return f.FS.Remove(name)
	}
	return nil
}

func (f *fuse) Unwrap() vfs.FS { return f.FS }

type fusedFile struct {
	vfs.File
	fuse *fuse
}

func (f *fusedFile) Write(p []byte) (int, error) {
	return len(p), f.fuse.change(func() error {
		_, err := f.File.Write(p)
		return err
	})
}

func (f *fusedFile) Sync() error     { return f.fuse.change(f.File.Sync) }
func (f *fusedFile) SyncData() error { return f.fuse.change(f.File.SyncData) }

func (f *fusedFile) SyncTo(length int64) (full bool, err error) {
	err = f.fuse.change(func() (err error) {
		full, err = f.File.SyncTo(length)
		return err
	})
	return full, err
}

// Preallocate is only a hint, and writes may succeed without it.
func (f *fusedFile) Preallocate(offset, length int64) error {
	if f.fuse.failure() == nil {
		_ = f.File.Preallocate(offset, length)
	}
	return nil
}

func (f *fusedFile) Close() error {
	if err := f.File.Close(); err != nil {
		f.fuse.blow(err)
	}
	return nil
}

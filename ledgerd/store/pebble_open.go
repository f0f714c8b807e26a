package store

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/go-logr/logr"
)

const reopenEvery = 500 * time.Millisecond

var errClosed = errors.New("the store is closed")

// pebbleStore is a Store in one folder, for one process. After a failed write
// it refuses everything until it has reopened the folder.
type pebbleStore struct {
	dir string
	fs  vfs.FS
	log logr.Logger
	id  string

	pruning sync.Mutex

	mu     sync.RWMutex
	run    *pebbleRun // nil while the folder is not open
	down   error      // why the folder is not open
	closed chan struct{}
}

// pebbleRun is one opening of the folder. It lasts until a write fails.
type pebbleRun struct {
	db       *pebble.DB
	fs       *failStopFS
	id       string
	journals sync.Map // journal name to *pebbleJournal
}

// OpenPebble opens the store in dir, creating it if need be.
func OpenPebble(dir string, log logr.Logger) (Store, error) { return openPebble(dir, vfs.Default, log) }

func openPebble(dir string, fs vfs.FS, log logr.Logger) (Store, error) {
	s := &pebbleStore{dir: dir, fs: fs, log: log, closed: make(chan struct{})}
	run, err := s.open()
	if errors.Is(err, syscall.EAGAIN) {
		return nil, fmt.Errorf("the ledger in %s is in use by another process", dir)
	}
	if err != nil {
		return nil, fmt.Errorf("opening the ledger in %s: %w", dir, err)
	}
	s.run, s.id = run, run.id
	go s.supervise(run)
	return s, nil
}

func (s *pebbleStore) open() (*pebbleRun, error) {
	run := &pebbleRun{fs: newFailStopFS(s.fs)}
	var opened atomic.Bool
	var logOnce sync.Once
	db, err := pebble.Open(s.dir, &pebble.Options{
		FS:                 run.fs,
		Logger:             pebbleLogger{s.log},
		FormatMajorVersion: pebble.FormatTableFormatV6,
		ErrorIfNotExists:   s.id != "",
		// A stalled write would outlast the failure that caused it.
		MemTableStopWritesThreshold: 64,
		L0StopWritesThreshold:       1000,
		EventListener: &pebble.EventListener{BackgroundError: func(err error) {
			if opened.Load() {
				run.fs.fail(err)
			} else {
				logOnce.Do(func() { s.log.Info("The ledger cannot finish opening; waiting for the disk", "cause", err.Error()) })
				time.Sleep(reopenEvery) // Pebble would retry at once.
			}
		}},
	})
	if err != nil {
		return nil, errors.Join(run.fs.failure(), err)
	}
	opened.Store(true)
	run.db = db
	err = run.identify()
	err = errors.Join(err, run.fs.failure())
	if err == nil && s.id != "" && run.id != s.id {
		err = fmt.Errorf("it now holds ledger %s, not %s", run.id, s.id)
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return run, nil
}

// identify reads the store's ID, and writes the current format to a new or an older store. No format so far needs a migration.
func (r *pebbleRun) identify() error {
	stamp, errStamp := r.get(formatKey)
	id, errID := r.get(idKey)
	if err := errors.Join(errStamp, errID); err != nil {
		return err
	}
	r.id = string(id)
	format, err := strconv.Atoi(string(stamp))
	switch {
	case stamp == nil:
		r.id = rand.Text()
	case err != nil:
		return fmt.Errorf("its format %.20q is unknown", stamp)
	case format >= FormatVersion:
		return checkFormat(format)
	}
	batch := r.db.NewBatch()
	if err := batch.Set(formatKey, []byte(strconv.Itoa(FormatVersion)), nil); err != nil {
		return err
	}
	if err := batch.Set(idKey, []byte(r.id), nil); err != nil {
		return err
	}
	return batch.Commit(pebble.Sync)
}

// supervise closes and reopens the folder after each failed write, until the store is closed.
func (s *pebbleStore) supervise(run *pebbleRun) {
	for run != nil {
		select {
		case <-s.closed:
			return
		case <-run.fs.failed:
		}
		s.log.Error(run.fs.cause, "A write to the ledger failed; refusing calls until the disk recovers", "dir", s.dir)
		_ = s.stop(run.fs.cause) // The failed write is the error that matters.
		run = s.reopen()
	}
}

// reopen tries to open the folder until that succeeds. It returns nil once the store is closed.
func (s *pebbleStore) reopen() *pebbleRun {
	for {
		select {
		case <-s.closed:
			return nil
		case <-time.After(reopenEvery):
		}
		run, err := s.open()
		if err != nil {
			s.log.V(1).Info("The ledger cannot be reopened yet", "cause", err.Error())
			continue
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if errors.Is(s.down, errClosed) {
			_ = run.db.Close() // Nothing was written.
			return nil
		}
		s.run = run
		s.log.Info("The ledger is writable again", "dir", s.dir)
		return run
	}
}

// stop closes Pebble, and makes every later call fail with the cause.
func (s *pebbleStore) stop(cause error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if errors.Is(s.down, errClosed) {
		return nil
	}
	s.down = cause
	if errors.Is(cause, errClosed) {
		close(s.closed)
	}
	run := s.run
	if run == nil {
		return nil
	}
	s.run = nil
	return run.db.Close()
}

func (s *pebbleStore) Close() error { return s.stop(errClosed) }

// use runs f on the open folder. It fails if any write has failed by the end,
// because f may then have read or written what is not on disk.
func (s *pebbleStore) use(f func(*pebbleRun) error) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.run == nil {
		return unwritable(s.down)
	}
	if cause := s.run.fs.failure(); cause != nil {
		return unwritable(cause)
	}
	err := f(s.run)
	if cause := s.run.fs.failure(); cause != nil {
		return unwritable(cause)
	}
	return err
}

func unwritable(cause error) error { return fmt.Errorf("the ledger cannot be written: %w", cause) }

// useForResult is use for a function that returns a result.
func useForResult[T any](s *pebbleStore, f func(*pebbleRun) (T, error)) (result T, err error) {
	err = s.use(func(r *pebbleRun) (err error) {
		result, err = f(r)
		return err
	})
	return result, err
}

type pebbleLogger struct{ log logr.Logger }

func (l pebbleLogger) Infof(format string, args ...any) {
	l.log.V(2).Info(fmt.Sprintf(format, args...))
}

func (l pebbleLogger) Errorf(format string, args ...any) {
	l.log.Error(fmt.Errorf(format, args...), "Pebble")
}

// Fatalf reports corruption or a broken invariant, after which nothing is safe.
func (l pebbleLogger) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

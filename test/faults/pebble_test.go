package faults_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/go-logr/logr"

	"irbudget.dev/irbudget/internal/serve"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd"
	"irbudget.dev/irbudget/ledgerd/store"
)

// machine is a ledgerd whose disk can fail, or lose what was not synced.
type machine struct {
	t       *testing.T
	address string
	disk    *vfs.MemFS
	failure atomic.Pointer[func(errorfs.Op) error]
	store   store.Store
	// disconnect closes the listener and every connection at once.
	disconnect func()
	// stop also closes the ledger and its store.
	stop func()
}

func startMachine(t *testing.T) *machine {
	m := &machine{t: t, address: testenv.FreeAddress(t)}
	m.boot(vfs.NewCrashableMem())
	t.Cleanup(func() { m.stop() })
	return m
}

// boot starts the ledger on a disk. OpenPebble takes no file system, so the default one is replaced while it runs.
func (m *machine) boot(disk *vfs.MemFS) {
	actual := vfs.Default
	defer func() { vfs.Default = actual }()
	m.disk = disk
	vfs.Default = errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if fail := m.failure.Load(); fail != nil {
			return (*fail)(op)
		}
		return nil
	}))
	st, err := store.OpenPebble("data", logr.Discard())
	testenv.Check(m.t, err)
	disconnect, stop := serveLedger(m.t, m.address, st)
	m.store = st
	m.disconnect = disconnect
	m.stop = func() {
		stop()
		testenv.Check(m.t, st.Close())
	}
}

func serveLedger(t *testing.T, address string, st store.Store) (disconnect, stop func()) {
	server, err := ledgerd.Open(t.Context(), st, ledgerd.Options{})
	testenv.Check(t, err)
	listener, err := net.Listen("tcp", address)
	testenv.Check(t, err)
	tracked := &trackingListener{Listener: listener}
	go func() { _ = serve.HTTP(server.Handler(), logr.Discard()).Serve(tracked) }()
	return tracked.closeAll, func() {
		tracked.closeAll()
		server.Close()
	}
}

// trackingListener can close every connection that it has accepted.
type trackingListener struct {
	net.Listener
	mu     sync.Mutex
	conns  []net.Conn
	closed bool
}

func (s *trackingListener) Accept() (net.Conn, error) {
	conn, err := s.Listener.Accept()
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		_ = conn.Close()
	} else {
		s.conns = append(s.conns, conn)
	}
	return conn, nil
}

func (s *trackingListener) closeAll() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	_ = s.Close()
	for _, conn := range s.conns {
		_ = conn.Close()
	}
}

// fail makes some kinds of disk operation fail, until a tenth of a second after the first one does.
func (m *machine) fail(cause error, kinds ...errorfs.OpKind) fault {
	return func(func()) {
		failed := make(chan struct{}, 1)
		m.failure.Store(new(func(op errorfs.Op) error {
			if !slices.Contains(kinds, op.Kind) {
				return nil
			}
			select {
			case failed <- struct{}{}:
			default:
			}
			return cause
		}))
		<-failed
		time.Sleep(100 * time.Millisecond)
		m.failure.Store(nil)
	}
}

func (m *machine) reboot(f *fleet, disk *vfs.MemFS) {
	m.stop()
	m.boot(disk)
	f.verifyHistory(0)
}

func TestPebble(t *testing.T) {
	m := startMachine(t)
	f := newFleet(t, []string{m.address}, slices.Repeat([][]string{{m.address}}, 4))
	f.run(map[string]fault{
		"disk full":    m.fail(syscall.ENOSPC, errorfs.OpCreate, errorfs.OpFileWrite),
		"syncs failed": m.fail(syscall.EIO, errorfs.OpFileSync, errorfs.OpFileSyncData),
		"unsynced writes lost": func(func()) {
			// Slow syncs leave something to lose.
			m.failure.Store(new(func(op errorfs.Op) error { //nolint:unparam // this one only delays
				if op.Kind == errorfs.OpFileSyncData {
					time.Sleep(10 * time.Millisecond)
				}
				return nil
			}))
			time.Sleep(30 * time.Millisecond)
			m.disconnect()
			disk := m.disk.CrashClone(vfs.CrashCloneCfg{
				UnsyncedDataPercent: 50 * f.random.IntN(2),
				RNG:                 rand.New(rand.NewPCG(f.random.Uint64(), 0)),
			})
			m.failure.Store(nil)
			m.reboot(f, disk)
		},
	})
}

// noCatchUpStore has a planted bug: a writer ignores what the others have written.
type noCatchUpStore struct{ store.Store }

type noCatchUpTurn struct{ store.Turn }

func (noCatchUpTurn) CatchUp(store.Record) error { return nil }

func (s noCatchUpStore) Append(ctx context.Context, journal string, after store.Head, turn store.Turn) (store.Head, error) {
	return s.Store.Append(ctx, journal, after, noCatchUpTurn{turn})
}

func TestPlantedBugsAreCaught(t *testing.T) {
	t.Run("a replica that does not catch up", func(t *testing.T) {
		m, other := startMachine(t), testenv.FreeAddress(t)
		_, stop := serveLedger(t, other, noCatchUpStore{m.store})
		defer stop()
		f := newFleet(t, []string{m.address, other}, [][]string{{other}, {m.address}})
		err := f.round("none", func(served func()) {
			served()
			served()
		})
		if !errors.Is(err, errNotLinearizable) {
			t.Errorf("the check found: %v", err)
		}
	})
	t.Run("a disk that loses synced writes", func(t *testing.T) {
		m := startMachine(t)
		f := newFleet(t, []string{m.address}, slices.Repeat([][]string{{m.address}}, 4))
		err := f.round("power lost", func(served func()) {
			stale := m.disk.CrashClone(vfs.CrashCloneCfg{})
			served()
			m.reboot(f, stale)
		})
		if !errors.Is(err, errNotLinearizable) {
			t.Errorf("the check found: %v", err)
		}
	})
}

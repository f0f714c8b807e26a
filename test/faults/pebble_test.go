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
	// unplug ends all answers at once, and stop everything else.
	unplug, stop func()
}

func startMachine(t *testing.T) *machine {
	m := &machine{t: t, address: testenv.FreeAddress(t)}
	m.boot(vfs.NewCrashableMem())
	t.Cleanup(func() { m.stop() })
	return m
}

func (m *machine) boot(disk *vfs.MemFS) {
	actual := vfs.Default
	defer func() { vfs.Default = actual }()
	m.disk, vfs.Default = disk, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if fail := m.failure.Load(); fail != nil {
			return (*fail)(op)
		}
		return nil
	}))
	st, err := store.OpenPebble("data", logr.Discard())
	testenv.Check(m.t, err)
	unplug, stop := serveLedger(m.t, m.address, st)
	m.store, m.unplug, m.stop = st, unplug, func() {
		stop()
		testenv.Check(m.t, st.Close())
	}
}

func serveLedger(t *testing.T, address string, st store.Store) (unplug, stop func()) {
	server, err := ledgerd.Open(t.Context(), st, ledgerd.Options{})
	testenv.Check(t, err)
	listener, err := net.Listen("tcp", address)
	testenv.Check(t, err)
	plug := &socket{Listener: listener}
	go func() { _ = serve.HTTP(server.Handler(), logr.Discard()).Serve(plug) }()
	return plug.pull, func() {
		plug.pull()
		server.Close()
	}
}

// socket can close every connection that it has accepted.
type socket struct {
	net.Listener
	mu     sync.Mutex
	conns  []net.Conn
	pulled bool
}

func (s *socket) Accept() (net.Conn, error) {
	conn, err := s.Listener.Accept()
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil && s.pulled {
		_ = conn.Close()
	} else if err == nil {
		s.conns = append(s.conns, conn)
	}
	return conn, err
}

func (s *socket) pull() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pulled, _ = true, s.Close()
	for _, conn := range s.conns {
		_ = conn.Close()
	}
}

// fail lasts from the first operation that fails for a tenth of a second.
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
	f.vouch(0)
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
			m.unplug()
			disk := m.disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * f.random.IntN(2), RNG: rand.New(rand.NewPCG(f.random.Uint64(), 0))})
			m.failure.Store(nil)
			m.reboot(f, disk)
		},
	})
}

// deafStore has a planted bug: a writer does not hear what the others have written.
type deafStore struct{ store.Store }

type deafTurn struct{ store.Turn }

func (deafTurn) CatchUp(store.Record) error { return nil }

func (s deafStore) Append(ctx context.Context, journal string, after store.Head, turn store.Turn) (store.Head, error) {
	return s.Store.Append(ctx, journal, after, deafTurn{turn})
}

func TestPlantedBugsAreCaught(t *testing.T) {
	t.Run("a replica that does not catch up", func(t *testing.T) {
		m, other := startMachine(t), testenv.FreeAddress(t)
		_, stop := serveLedger(t, other, deafStore{m.store})
		defer stop()
		f := newFleet(t, []string{m.address, other}, [][]string{{other}, {m.address}})
		if err := f.round("none", func(served func()) { served(); served() }); !errors.Is(err, errNotLinearizable) {
			t.Errorf("the check found: %v", err)
		}
	})
	t.Run("a disk that loses synced writes", func(t *testing.T) {
		m := startMachine(t)
		f := newFleet(t, []string{m.address}, slices.Repeat([][]string{{m.address}}, 4))
		if err := f.round("power lost", func(served func()) {
			stale := m.disk.CrashClone(vfs.CrashCloneCfg{})
			served()
			m.reboot(f, stale)
		}); !errors.Is(err, errNotLinearizable) {
			t.Errorf("the check found: %v", err)
		}
	})
}

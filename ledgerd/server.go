// Package ledgerd is the ledger's service. It authenticates callers, hands each
// request to its tenant, and answers once the tenant's decision is on disk.
package ledgerd

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-logr/logr"
	"k8s.io/apimachinery/pkg/util/wait"

	"irbudget.dev/irbudget/internal/metrics"
	"irbudget.dev/irbudget/ledgerd/internal/commitlog"
	"irbudget.dev/irbudget/ledgerd/internal/registry"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
	"irbudget.dev/irbudget/ledgerd/store"
)

// DefaultReservationTimeout is the default of Options.ReservationTimeout.
const DefaultReservationTimeout = 5 * time.Minute

const (
	discoverEvery        = 250 * time.Millisecond
	defaultSnapshotBytes = 8 << 20
)

// Options configure a Server. The zero value works.
type Options struct {
	// ReservationTimeout is how long a reservation may stay open. After that its
	// charge stands, with an unknown outcome.
	ReservationTimeout time.Duration
	// Embedded says that the policy and the sidecars live in this process. The
	// policy service is then not served, and the reservations of an earlier run
	// expire at once, because their sidecars are gone.
	Embedded bool
	// Observe treats every namespace as labelled observe. It is for callers
	// that are not authenticated.
	Observe bool
	// Replicated says that other Servers may share the store.
	Replicated bool
	Retention  Retention
	// Authenticate identifies a bearer token. Without it, callers say who they are.
	Authenticate func(ctx context.Context, token string) (*Identity, error)
	Log          logr.Logger

	// Tests set the rest. now stands in for both the store's clock and this machine's.
	now           func() time.Time
	steady        func() time.Duration
	randomText    func() string
	snapshotBytes int
	capacity      tenant.Capacity
}

func (o Options) withDefaults() Options {
	o.ReservationTimeout = cmp.Or(o.ReservationTimeout, DefaultReservationTimeout)
	o.snapshotBytes = cmp.Or(o.snapshotBytes, defaultSnapshotBytes)
	if o.steady == nil {
		o.steady = steadyClock
	}
	if o.randomText == nil {
		o.randomText = rand.Text
	}
	return o
}

// Server serves the ledger in one store.
type Server struct {
	store   store.Store
	options Options
	metrics *metrics.Ledger
	// started is a reading of the steady clock.
	started time.Duration

	// ctx ends at Close, which waits for the loops.
	ctx   context.Context
	stop  context.CancelFunc
	loops sync.WaitGroup

	registry  *commitlog.Log[*registry.Registry, registry.Turn]
	published atomic.Pointer[publication]
	// scans has an entry for each reader of a journal.
	scans chan struct{}

	mu      sync.RWMutex
	tenants map[string]*tenantLog
}

// Open recovers the ledger. The caller closes st after the Server.
func Open(ctx context.Context, st store.Store, options Options) (*Server, error) {
	s := &Server{store: st, options: options.withDefaults(), tenants: map[string]*tenantLog{}, scans: make(chan struct{}, maxScans)}
	s.started = s.options.steady()
	s.metrics = metrics.New(s.recentStatuses)
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.startRegistry()

	// An operation that does nothing waits until the registry has been read.
	err := s.inRegistry(ctx, func(registry.Turn) {})
	if err == nil {
		err = s.discover(ctx)
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("recovering the ledger: %w", err)
	}
	for _, log := range s.tenants {
		log.historyVerified.Store(false)
	}

	if options.Replicated {
		s.loops.Go(func() {
			wait.UntilWithContext(s.ctx, func(ctx context.Context) {
				_ = s.discover(ctx) // Each tenant's log reports a store that is away.
			}, discoverEvery)
		})
	}
	s.loops.Go(s.keepPruning)
	return s, nil
}

// discover has this replica follow all that the store holds.
func (s *Server) discover(ctx context.Context) error {
	journals, err := s.store.Journals(ctx)
	for _, journal := range journals {
		if journal.Name == registry.Journal {
			s.registry.Follow(journal.Position)
		} else if log, err := s.ensureTenant(journal.Name); err == nil {
			log.Follow(journal.Position)
		}
	}
	return err
}

// now is for what is not decided in a batch, which goes by the store's clock.
func (s *Server) now() time.Time {
	if s.options.now != nil {
		return s.options.now()
	}
	return time.Now()
}

// Close finishes the batches in progress, saves snapshots and ends all watches and lines.
func (s *Server) Close() {
	// The lock keeps a new tenant from starting its loop during the wait.
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.loops.Wait()
}

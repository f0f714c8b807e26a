// Package ledgerd is the ledger's service. It prices calls, decides them in
// batches against each tenant's accounts, and answers once the batch is on disk.
package ledgerd

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"
	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/line"
	"irbudget.dev/irbudget/internal/metrics"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/store"
)

// DefaultReservationTimeout is the default of Options.ReservationTimeout.
const DefaultReservationTimeout = 5 * time.Minute

const (
	maxCallBytes   = line.MaxBytes
	maxPolicyBytes = 32 << 20
	discoverEvery  = 250 * time.Millisecond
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

	// now stands in for the store's clock, and steady for steadyClock.
	now           func() time.Time
	steady        func() time.Duration
	snapshotBytes int
	detectorLag   time.Duration
}

// Server serves the ledger in one store.
type Server struct {
	store   store.Store
	options Options
	// started is a reading of the steady clock.
	started time.Duration
	// ctx ends at Close.
	ctx   context.Context
	stop  context.CancelFunc
	loops sync.WaitGroup

	registry  *journal[*registry]
	published atomic.Pointer[publication]
	metrics   *metrics.Ledger
	scans     chan struct{}

	mu      sync.RWMutex
	tenants map[string]*tenantJournal
}

type tenantJournal struct {
	*journal[*tenant]
	// vouched says that the history has been checked since the process started.
	// Until then the store might be an old backup.
	vouched atomic.Bool
	// These let readers wait for no batch.
	status  atomic.Pointer[datedStatus]
	forest  atomic.Pointer[policy.Forest]
	gapOpen atomic.Bool
}

// namespaces lists the tenant's own, and those of its budgets.
func (j *tenantJournal) namespaces() []string {
	if forest := j.forest.Load(); forest != nil {
		return union([]string{j.name}, forest.Namespaces())
	}
	return []string{j.name}
}

// Open recovers the ledger. The caller closes st after the Server.
func Open(ctx context.Context, st store.Store, options Options) (*Server, error) {
	options.ReservationTimeout = cmp.Or(options.ReservationTimeout, DefaultReservationTimeout)
	options.snapshotBytes = cmp.Or(options.snapshotBytes, 8<<20)
	if options.steady == nil {
		options.steady = steadyClock
	}
	s := &Server{store: st, options: options, started: options.steady(), tenants: map[string]*tenantJournal{}}
	s.metrics, s.scans = metrics.New(s.recentStatuses), make(chan struct{}, maxScans)
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.published.Store(&publication{superseded: make(chan struct{})})
	s.registry = startJournal(s, registryJournal, hooks[*registry]{restore: restoreRegistry, publish: s.publishRegistry})
	_, err := s.registry.do(ctx, func(*registry, *journalv1.Batch) {})
	if err == nil {
		err = s.discover(ctx)
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("recovering the ledger: %w", err)
	}
	for _, j := range s.tenants {
		j.vouched.Store(false)
	}
	if options.Replicated {
		s.loops.Go(func() {
			for s.pause(discoverEvery) {
				_ = s.discover(s.ctx) // each journal reports a store that is away
			}
		})
	}
	s.loops.Go(s.keepPruning)
	return s, nil
}

// discover has this replica follow all that the store holds.
func (s *Server) discover(ctx context.Context) error {
	journals, err := s.store.Journals(ctx)
	for _, found := range journals {
		if found.Name == registryJournal {
			s.registry.reach(found.Position)
		} else if j, err := s.ensureTenant(found.Name); err == nil {
			j.reach(found.Position)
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

func (s *Server) uptime() time.Duration { return s.options.steady() - s.started }

// pause reports false once the server is closed.
func (s *Server) pause(d time.Duration) bool {
	select {
	case <-s.ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// Close finishes the batches in progress, saves snapshots and ends all watches and lines.
func (s *Server) Close() {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.loops.Wait()
}

// Replies are small, and compressing them would cost more than deciding them.
var plain = connect.WithCompressMinBytes(4096)

// OperatorHandler serves only what people call.
func (s *Server) OperatorHandler() http.Handler { return s.operatorMux() }

// MetricsHandler serves Prometheus metrics to anyone.
func (s *Server) MetricsHandler() http.Handler { return s.metrics }

func (s *Server) operatorMux() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle(s.forPeople(ledgerv1connect.NewOperatorServiceHandler(s, plain, connect.WithReadMaxBytes(4*maxCallBytes))))
	mux.Handle(s.forPeople(ledgerv1connect.NewMaintenanceServiceHandler(s, plain, connect.WithReadMaxBytes(4*maxCallBytes))))
	mux.Handle(s.forPeople(ledgerv1connect.NewAuditServiceHandler(s, plain, connect.WithReadMaxBytes(maxCallBytes))))
	return mux
}

// Handler serves every service, over Connect, gRPC and JSON.
func (s *Server) Handler() http.Handler {
	mux := s.operatorMux()
	mux.HandleFunc("GET /healthz", func(http.ResponseWriter, *http.Request) {})
	mux.Handle(s.forAgents(ledgerv1connect.NewLedgerServiceHandler(s, plain, connect.WithReadMaxBytes(maxCallBytes))))
	mux.Handle(s.forAgents(line.Path, http.HandlerFunc(s.serveLine)))
	mux.Handle(s.forAgents(ledgerv1connect.NewPlanServiceHandler(s, plain, connect.WithReadMaxBytes(maxCallBytes))))
	mux.Handle(s.forManager(ledgerv1connect.NewStatusServiceHandler(s, plain, connect.WithReadMaxBytes(maxCallBytes))))
	if s.options.Embedded {
		mux.Handle("GET /metrics", s.metrics)
	} else {
		mux.Handle(s.forManager(ledgerv1connect.NewPolicyServiceHandler(s, plain, connect.WithReadMaxBytes(maxPolicyBytes))))
	}
	return mux
}

// tenant returns nil if there is none of this name.
func (s *Server) tenant(name string) *tenantJournal {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.tenants[name]
}

func (s *Server) ensureTenant(name string) (*tenantJournal, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return nil, connect.NewError(connect.CodeUnavailable, errStopped)
	} else if j := s.tenants[name]; j != nil {
		return j, nil
	}
	j := &tenantJournal{}
	j.vouched.Store(true) // all of its history is newer than this process
	watch := &clockWatch{steady: s.options.steady}
	j.journal = startJournal(s, name, hooks[*tenant]{
		restore: func(snapshot []byte) (*tenant, error) {
			t, err := s.restoreTenant(snapshot)
			if err == nil {
				t.watch = watch
			}
			return t, err
		},
		publish: func(t *tenant) {
			j.gapOpen.Store(t.gap != "")
			j.forest.Store(t.forest)
		},
		lose: func(t *tenant, b *journalv1.Batch, head store.Head) {
			t.syncGap(b, []*ledgerv1.Position{s.position(name, head)}, "")
		},
	})
	s.tenants[name] = j
	return j, nil
}

func (s *Server) tenantNames() []string {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Sorted(maps.Keys(s.tenants))
}

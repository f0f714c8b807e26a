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
	"irbudget.dev/irbudget/ledgerd/store"
)

// DefaultReservationTimeout is the default of Options.ReservationTimeout.
const DefaultReservationTimeout = 5 * time.Minute

const (
	maxCallBytes   = 256 << 10
	maxPolicyBytes = 32 << 20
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
	// Authenticate identifies a bearer token. Without it, callers say who they are.
	Authenticate func(ctx context.Context, token string) (*Identity, error)
	Log          logr.Logger

	now           func() time.Time
	snapshotBytes int
	detectorLag   time.Duration
}

// Server serves the ledger in one store.
type Server struct {
	store   store.Store
	options Options
	started time.Time
	stop    chan struct{}
	loops   sync.WaitGroup

	registry  *journal[*registry]
	syncing   sync.Mutex // orders the publication of registries
	published atomic.Pointer[publication]

	// moving is held exclusively while a namespace changes tenant.
	moving  sync.RWMutex
	inDoubt atomic.Bool

	mu      sync.RWMutex
	tenants map[string]*tenantJournal
	closed  bool
}

type tenantJournal struct {
	*journal[*tenant]
	// vouched says that SyncTenant has checked the history since the process
	// started. Until then the store might be an old backup.
	vouched atomic.Bool
	// repricings lets GetLedger wait for no tenant.
	repricings atomic.Pointer[[]*ledgerv1.Repricing]
}

// Open recovers the ledger. The caller closes st after the Server.
func Open(ctx context.Context, st store.Store, options Options) (*Server, error) {
	options.ReservationTimeout = cmp.Or(options.ReservationTimeout, DefaultReservationTimeout)
	options.snapshotBytes = cmp.Or(options.snapshotBytes, 8<<20)
	if options.now == nil {
		options.now = time.Now
	}
	s := &Server{store: st, options: options, started: options.now(), stop: make(chan struct{}), tenants: map[string]*tenantJournal{}}
	s.published.Store(&publication{superseded: make(chan struct{})})
	s.registry = startJournal(s, registryJournal, s.restoreRegistry)
	names, err := st.Journals(ctx)
	if err == nil {
		err = s.updateRegistry(ctx, nil)
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("recovering the ledger: %w", err)
	}
	for _, name := range names {
		if name != registryJournal {
			s.ensureTenant(name).vouched.Store(false)
		}
	}
	return s, nil
}

// Close finishes the batches in progress, saves snapshots and ends all watches.
func (s *Server) Close() {
	s.mu.Lock()
	if !s.closed {
		s.closed = true
		close(s.stop)
	}
	s.mu.Unlock()
	s.loops.Wait()
}

// Replies are small, and compressing them would cost more than deciding them.
var plain = connect.WithCompressMinBytes(4096)

// OperatorHandler serves only what people call.
func (s *Server) OperatorHandler() http.Handler { return s.operatorMux() }

func (s *Server) operatorMux() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle(s.forPeople(ledgerv1connect.NewOperatorServiceHandler(s, plain, connect.WithReadMaxBytes(4*maxCallBytes))))
	return mux
}

// Handler serves every service, over Connect, gRPC and JSON.
func (s *Server) Handler() http.Handler {
	mux := s.operatorMux()
	mux.HandleFunc("GET /healthz", func(http.ResponseWriter, *http.Request) {})
	mux.Handle(s.forAgents(ledgerv1connect.NewLedgerServiceHandler(s, plain, connect.WithReadMaxBytes(maxCallBytes))))
	mux.Handle(s.forAgents(ledgerv1connect.NewPlanServiceHandler(s, plain, connect.WithReadMaxBytes(maxCallBytes))))
	mux.Handle(s.forManager(ledgerv1connect.NewStatusServiceHandler(s, plain, connect.WithReadMaxBytes(maxCallBytes))))
	if !s.options.Embedded {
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

// ensureTenant returns nil once the server is closed.
func (s *Server) ensureTenant(name string) *tenantJournal {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.tenants[name] == nil && !s.closed {
		s.tenants[name] = &tenantJournal{journal: startJournal(s, name, s.restoreTenant)}
		s.tenants[name].vouched.Store(true) // it has no budgets, so it admits nothing
	}
	return s.tenants[name]
}

func (s *Server) tenantNames() []string {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Sorted(maps.Keys(s.tenants))
}

func invalid(format string, args ...any) error {
	return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf(format, args...))
}

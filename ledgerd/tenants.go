package ledgerd

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"
	"k8s.io/apimachinery/pkg/util/validation"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/internal/charge"
	"irbudget.dev/irbudget/ledgerd/internal/commitlog"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
	"irbudget.dev/irbudget/ledgerd/store"
)

// tenantLog is one tenant, made durable.
type tenantLog struct {
	*commitlog.Log[*tenant.Tenant, *tenant.Turn]
	name   string
	server *Server
	// watch belongs to the log's own goroutine.
	watch tenant.Watch
	// historyVerified says that the journal has been checked against the budgets'
	// status since the process started. Until then the store might be an old backup.
	historyVerified atomic.Bool

	// These let readers wait for no batch.
	status atomic.Pointer[datedStatus]
	forest atomic.Pointer[policy.Forest]
	hasGap atomic.Bool
}

// tenant returns nil if there is none of this name.
func (s *Server) tenant(name string) *tenantLog {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.tenants[name]
}

func (s *Server) tenantNames() []string {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Sorted(maps.Keys(s.tenants))
}

func (s *Server) ensureTenant(name string) (*tenantLog, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return nil, unavailable(commitlog.ErrStopped)
	}
	if log := s.tenants[name]; log != nil {
		return log, nil
	}
	log := &tenantLog{name: name, server: s}
	log.historyVerified.Store(true) // All of its history is newer than this process.
	config := logConfig[*tenant.Tenant, *tenant.Turn](s, name)
	config.Restore = func(snapshot []byte) (*tenant.Tenant, error) { return s.restoreTenant(name, snapshot) }
	config.Begin = log.begin
	config.Publish = log.publish
	config.Lost = func(turn *tenant.Turn, head store.Head) {
		turn.CheckHistory([]*ledgerv1.Position{s.position(name, head)}, "")
	}
	log.Log = commitlog.New(config)
	s.loops.Go(func() { log.Run(s.ctx) })
	s.tenants[name] = log
	return log, nil
}

// logConfig has what the logs of tenants and of the registry have in common.
func logConfig[M commitlog.Machine, T any](s *Server, journal string) commitlog.Config[M, T] {
	return commitlog.Config[M, T]{
		Store:         s.store,
		Journal:       journal,
		Logger:        s.options.Log.WithValues("journal", journal),
		SnapshotBytes: s.options.snapshotBytes,
		Committed:     func(batch *journalv1.Batch, took time.Duration) { s.metrics.Committed(journal, batch, took) },
		Failed:        s.metrics.StoreErrors.Inc,
	}
}

func (s *Server) restoreTenant(name string, snapshot []byte) (*tenant.Tenant, error) {
	return tenant.Restore(snapshot, tenant.Config{Name: name, Capacity: s.options.capacity})
}

// batchTime is the store's time, unless a test has its own.
func (s *Server) batchTime(stores time.Time) time.Time {
	if s.options.now != nil {
		return s.options.now()
	}
	return stores
}

func (l *tenantLog) begin(t *tenant.Tenant, batch *journalv1.Batch, now time.Time) *tenant.Turn {
	s := l.server
	input := tenant.Input{
		Clock:              s.batchTime(now),
		Watch:              &l.watch,
		Steady:             s.options.steady(),
		Classes:            s.published.Load().Classes,
		ReservationTimeout: s.options.ReservationTimeout,
		RandomText:         s.options.randomText,
	}
	if s.options.Embedded {
		uptime := input.Steady - s.started
		input.ReservationTimeout = min(input.ReservationTimeout, uptime)
	}
	return t.Begin(batch, input)
}

func (l *tenantLog) publish(t *tenant.Tenant) {
	l.hasGap.Store(t.HasGap())
	l.forest.Store(t.Forest())
}

// namespaces lists the tenant's own, and those of its budgets.
func (l *tenantLog) namespaces() []string {
	own := []string{l.name}
	if forest := l.forest.Load(); forest != nil {
		return charge.Union(own, forest.Namespaces())
	}
	return own
}

// do runs an operation in the tenant's next batch, and returns once that is durable.
func (l *tenantLog) do(ctx context.Context, operation func(*tenant.Turn)) error {
	_, err := l.Do(ctx, operation)
	return l.server.logError(ctx, err)
}

// decide is do for an operation that has an answer, or refuses.
func decide[R any](ctx context.Context, log *tenantLog, operation func(*tenant.Turn) (R, error)) (R, error) {
	// The result outlives this call if ctx ends first. As one struct, it costs one allocation.
	var result struct {
		answer  R
		refusal error
	}
	if err := log.do(ctx, func(turn *tenant.Turn) { result.answer, result.refusal = operation(turn) }); err != nil {
		var none R // The operation may still be running.
		return none, err
	}
	return result.answer, refusalError(result.refusal)
}

// tenantFor returns an agent's tenant. It makes one for a namespace without budgets, so that its calls are recorded too.
func (s *Server) tenantFor(c *tenant.Caller) (*tenantLog, error) {
	name := s.home(c.Namespace)
	if log := s.tenant(name); log != nil {
		return log, nil
	}
	if !isNamespace(name) {
		return nil, invalid("%.63q is not a namespace's name", name)
	}
	return s.ensureTenant(name)
}

// existingTenant is tenantFor for people, who should not create one by a typo.
func (s *Server) existingTenant(namespace string) (*tenantLog, error) {
	if log := s.tenant(s.home(namespace)); log != nil {
		return log, nil
	}
	return nil, failed(connect.CodeNotFound, "the ledger has no budgets or calls in the namespace %.63q", namespace)
}

// readableTenants returns a namespace's tenant. For no namespace, it returns every tenant of which the caller may read a part.
func (s *Server) readableTenants(who *viewer, namespace string) (logs []*tenantLog, _ error) {
	names := s.tenantNames()
	if namespace != "" {
		if _, err := authorize(who.ctx, Right{Verb: "get", Namespace: namespace}); err != nil {
			return nil, err
		}
		names = []string{s.home(namespace)}
	}
	for _, name := range names {
		log := s.tenant(name)
		if log != nil && (namespace != "" || slices.ContainsFunc(log.namespaces(), who.sees)) {
			logs = append(logs, log)
		}
	}
	return logs, nil
}

func isNamespace(name string) bool { return len(validation.IsDNS1123Label(name)) == 0 }

package ledgerd

import (
	"context"
	"time"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/internal/commitlog"
	"irbudget.dev/irbudget/ledgerd/internal/registry"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
)

const (
	maxClasses     = 10_000
	heartbeatEvery = 5 * time.Second
)

// publication is a durable state of the registry, for readers outside its log.
type publication struct {
	registry.Registry
	// superseded is closed when there is a newer one.
	superseded chan struct{}
}

func (s *Server) startRegistry() {
	s.published.Store(&publication{superseded: make(chan struct{})})
	config := logConfig[*registry.Registry, registry.Turn](s, registry.Journal)
	config.Restore = registry.Restore
	config.Begin = func(r *registry.Registry, batch *journalv1.Batch, now time.Time) registry.Turn {
		return r.Begin(batch, s.batchTime(now))
	}
	config.Publish = func(r *registry.Registry) {
		earlier := s.published.Swap(&publication{*r, make(chan struct{})})
		close(earlier.superseded)
	}
	s.registry = commitlog.New(config)
	s.loops.Go(func() { s.registry.Run(s.ctx) })
}

// inRegistry runs an operation in the registry's next batch, and returns once that is durable.
func (s *Server) inRegistry(ctx context.Context, operation func(registry.Turn)) error {
	_, err := s.registry.Do(ctx, operation)
	return s.logError(ctx, err)
}

// home names the tenant that holds a namespace's accounts.
func (s *Server) home(namespace string) string { return s.published.Load().Home(namespace) }

// SyncClasses implements PolicyService.
func (s *Server) SyncClasses(ctx context.Context, req *ledgerv1.SyncClassesRequest) (*ledgerv1.SyncClassesResponse, error) {
	if len(req.Classes) > maxClasses {
		return nil, invalid("there are %d classes, and the limit is %d", len(req.Classes), maxClasses)
	}
	wanted := policy.NewRegistry(req.Classes, s.published.Load().Classes)
	for i, class := range wanted.Sources {
		if class.Name == "" || i > 0 && class.Name == wanted.Sources[i-1].Name {
			return nil, invalid("the class name %.253q is empty or given twice", class.Name)
		}
	}
	if err := s.inRegistry(ctx, func(turn registry.Turn) { turn.SetClasses(wanted) }); err != nil {
		return nil, err
	}
	return &ledgerv1.SyncClassesResponse{Revision: wanted.Revision}, nil
}

// WatchClasses implements LedgerService.
func (s *Server) WatchClasses(
	ctx context.Context, req *ledgerv1.WatchClassesRequest, stream *connect.ServerStream[ledgerv1.WatchClassesResponse],
) error {
	heartbeat := time.NewTicker(heartbeatEvery)
	defer heartbeat.Stop()
	sent := req.Revision
	for {
		current := s.published.Load()
		message := &ledgerv1.WatchClassesResponse{
			ChangedTools: current.ChangedTools,
			Allowance:    s.allowance(s.identity(ctx, req.Agent).Agent),
		}
		if current.Classes != nil && current.Classes.Revision != sent {
			sent = current.Classes.Revision
			message.Revision, message.Classes = sent, current.Classes.Sources
		}
		if err := stream.Send(message); err != nil {
			return err
		}
		select {
		case <-current.superseded:
		case <-heartbeat.C:
		case <-ctx.Done():
			return ctx.Err()
		case <-s.ctx.Done():
			return unavailable(commitlog.ErrStopped)
		}
	}
}

// allowance is what an agent may forward while the ledger is away. It is nothing unless all its budgets are advisory.
func (s *Server) allowance(agent *ledgerv1.Agent) []*ledgerv1.Quantity {
	caller, err := tenant.NewCaller(agent, false)
	if err != nil {
		return nil
	}
	log := s.tenant(s.home(caller.Namespace))
	if log == nil || log.forest.Load() == nil || log.hasGap.Load() {
		return nil
	}
	return tenant.Quantities(log.forest.Load().Allowance(caller.Agent))
}

package ledgerd

import (
	"context"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
)

const (
	// No namespace, and so no tenant, can have this name.
	registryJournal = "_registry"
	maxClasses      = 10_000
	heartbeatEvery  = 5 * time.Second
)

// registry is the state that all tenants share.
type registry struct {
	// classes is nil until they are first set. An empty set would tell sidecars
	// to stop free calls whenever a ledger starts on a new volume.
	classes *policy.Registry
	// homes gives the tenant of each namespace that has ever moved. It is
	// replaced, never changed, because publications share it.
	homes        map[string]*journalv1.Moved
	changedTools []*ledgerv1.ToolSighting
}

func restoreRegistry(snapshot []byte) (*registry, error) {
	// A snapshot is the batch that would rebuild the registry.
	var b journalv1.Batch
	if err := proto.Unmarshal(snapshot, &b); err != nil {
		return nil, err
	}
	r := &registry{}
	return r, r.replay(&b)
}

func (*registry) begin(b *journalv1.Batch, now time.Time) { b.UnixNanos = now.UnixNano() }

func (r *registry) replay(b *journalv1.Batch) error {
	for _, e := range b.Entries {
		switch kind := e.Kind.(type) {
		case *journalv1.Entry_ClassesSet:
			r.classes = policy.NewRegistry(kind.ClassesSet.Classes, r.classes)
			r.dropUnpinned()
		case *journalv1.Entry_ToolSeen:
			r.sight(kind.ToolSeen)
		case *journalv1.Entry_Moved:
			r.setHome(kind.Moved)
		default:
			return errUnknownEntry
		}
	}
	return nil
}

func (r *registry) snapshot() ([]byte, error) {
	var b journalv1.Batch
	if r.classes != nil {
		b.Entries = append(b.Entries, classesEntry(r.classes))
	}
	for _, home := range r.homes {
		b.Entries = append(b.Entries, movedEntry(home))
	}
	for _, seen := range r.changedTools {
		b.Entries = append(b.Entries, sightingEntry(seen))
	}
	return proto.Marshal(&b)
}

func classesEntry(classes *policy.Registry) *journalv1.Entry {
	return &journalv1.Entry{Kind: &journalv1.Entry_ClassesSet{ClassesSet: &journalv1.ClassesSet{Classes: classes.Sources}}}
}

// publication is a durable state of the registry, for readers outside its journal.
type publication struct {
	classes      *policy.Registry
	homes        map[string]*journalv1.Moved
	changedTools []*ledgerv1.ToolSighting
	superseded   chan struct{}
}

func (s *Server) publishRegistry(r *registry) {
	close(s.published.Swap(&publication{r.classes, r.homes, r.changedTools, make(chan struct{})}).superseded)
}

// SyncClasses implements PolicyService.
func (s *Server) SyncClasses(ctx context.Context, req *ledgerv1.SyncClassesRequest) (*ledgerv1.SyncClassesResponse, error) {
	if len(req.Classes) > maxClasses {
		return nil, invalid("there are %d classes, and the limit is %d", len(req.Classes), maxClasses)
	}
	wanted := policy.NewRegistry(req.Classes, s.published.Load().classes)
	for i, class := range wanted.Sources {
		if class.Name == "" || i > 0 && class.Name == wanted.Sources[i-1].Name {
			return nil, invalid("the class name %.253q is empty or given twice", class.Name)
		}
	}
	_, err := s.registry.do(ctx, func(r *registry, b *journalv1.Batch) {
		if r.classes == nil || r.classes.Revision != wanted.Revision {
			r.classes = wanted
			r.dropUnpinned()
			b.Entries = append(b.Entries, classesEntry(wanted))
		}
	})
	if err != nil {
		return nil, err
	}
	return &ledgerv1.SyncClassesResponse{Revision: wanted.Revision}, nil
}

// WatchClasses implements LedgerService.
func (s *Server) WatchClasses(ctx context.Context, req *ledgerv1.WatchClassesRequest, stream *connect.ServerStream[ledgerv1.WatchClassesResponse]) error {
	heartbeat := time.NewTicker(heartbeatEvery)
	defer heartbeat.Stop()
	for sent := req.Revision; ; {
		current, message := s.published.Load(), &ledgerv1.WatchClassesResponse{Allowance: s.allowance(s.identity(ctx, req.Agent).Agent)}
		if message.ChangedTools = current.changedTools; current.classes != nil && current.classes.Revision != sent {
			sent = current.classes.Revision
			message.Revision, message.Classes = sent, current.classes.Sources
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
			return connect.NewError(connect.CodeUnavailable, errStopped)
		}
	}
}

func (s *Server) allowance(agent *ledgerv1.Agent) []*ledgerv1.Quantity {
	c, err := newCaller(agent, false)
	if j := s.tenant(s.home(agent.GetNamespace())); j != nil && err == nil {
		if forest := j.forest.Load(); forest != nil && !j.gapOpen.Load() {
			return toQuantities(forest.Allowance(c.Agent))
		}
	}
	return nil
}

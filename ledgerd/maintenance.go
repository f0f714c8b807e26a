package ledgerd

import (
	"context"
	"encoding/hex"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// listByNamespace collects what list finds in a namespace's tenant, or in every
// tenant if the namespace is empty. It keeps only what the caller may read.
func listByNamespace[V any](ctx context.Context, s *Server, namespace string, list func(*tenant) []V, namespaceOf func(V) string) ([]V, error) {
	who, names := newViewer(ctx), s.tenantNames()
	if namespace != "" {
		if _, err := authorize(ctx, Right{Verb: "get", Namespace: namespace}); err != nil {
			return nil, err
		}
		names = []string{s.home(namespace)}
	}
	var all []V
	for _, name := range names {
		j := s.tenant(name)
		if j == nil || namespace == "" && !slices.ContainsFunc(j.namespaces(), who.sees) {
			continue
		}
		var found []V
		if _, err := j.do(ctx, func(t *tenant, _ *journalv1.Batch) { found = list(t) }); err != nil {
			return nil, err
		}
		for _, v := range found {
			if namespaceOf(v) == namespace || namespace == "" && who.sees(namespaceOf(v)) {
				all = append(all, v)
			}
		}
	}
	return all, who.err
}

func withoutLabels(agent *ledgerv1.Agent) *ledgerv1.Agent {
	return &ledgerv1.Agent{Namespace: agent.Namespace, ServiceAccount: agent.ServiceAccount, Pod: agent.Pod}
}

// ListCapabilities implements MaintenanceService.
func (s *Server) ListCapabilities(ctx context.Context, req *ledgerv1.ListCapabilitiesRequest) (*ledgerv1.ListCapabilitiesResponse, error) {
	views, err := listByNamespace(ctx, s, req.Namespace, (*tenant).capabilityViews, func(v *ledgerv1.CapabilityView) string {
		return v.Issuer.Namespace
	})
	return &ledgerv1.ListCapabilitiesResponse{Capabilities: views}, err
}

func (t *tenant) capabilityViews() (views []*ledgerv1.CapabilityView) {
	for _, c := range t.capabilities.all {
		if terms := t.describeCapability(c.Id); terms != nil {
			views = append(views, &ledgerv1.CapabilityView{Id: c.Id, Parent: c.Parent, Issuer: withoutLabels(c.Issuer), Terms: terms})
		}
	}
	return views
}

// RevokeCapability implements MaintenanceService.
func (s *Server) RevokeCapability(ctx context.Context, req *ledgerv1.RevokeCapabilityRequest) (*ledgerv1.RevokeCapabilityResponse, error) {
	user, err := actor(ctx, Right{Verb: "delete", Subresource: "capabilities", Namespace: req.Namespace}, req.User)
	if err != nil {
		return nil, err
	}
	j, err := s.existingJournal(req.Namespace)
	if err != nil {
		return nil, err
	}
	return decide(ctx, j, func(t *tenant, b *journalv1.Batch) (*ledgerv1.RevokeCapabilityResponse, error) {
		if c := t.capabilities.byID[req.Id]; c == nil || c.Issuer.Namespace != req.Namespace {
			return nil, failed(connect.CodeNotFound, "the namespace %s has no capability %.64q; it may have expired or been revoked", req.Namespace, req.Id)
		}
		t.recordEnd(b, req.Id, user)
		return &ledgerv1.RevokeCapabilityResponse{}, nil
	})
}

// ListHolds implements MaintenanceService.
func (s *Server) ListHolds(ctx context.Context, req *ledgerv1.ListHoldsRequest) (*ledgerv1.ListHoldsResponse, error) {
	views, err := listByNamespace(ctx, s, req.Namespace, (*tenant).holdViews, func(v *ledgerv1.HoldView) string {
		return v.Agent.Namespace
	})
	return &ledgerv1.ListHoldsResponse{Holds: views}, err
}

func (t *tenant) holdViews() (views []*ledgerv1.HoldView) {
	for _, hold := range t.holdsOldestFirst() {
		_, charges := t.ledger.Reserved(ledger.Key(hold.Key))
		charges = slices.DeleteFunc(charges, func(c ledger.Charge) bool { return ledger.IsTally(c.Unit) })
		views = append(views, &ledgerv1.HoldView{
			Id: hex.EncodeToString(hold.Key), Agent: withoutLabels(hold.Agent), Charges: toQuantities(charges),
			CreatedAt: timestamppb.New(time.Unix(0, hold.SinceUnixNanos)), ExpiresAt: timestamppb.New(time.Unix(0, hold.ExpiresUnixNanos)),
		})
	}
	return views
}

// RevokeHold implements MaintenanceService.
func (s *Server) RevokeHold(ctx context.Context, req *ledgerv1.RevokeHoldRequest) (*ledgerv1.RevokeHoldResponse, error) {
	user, err := actor(ctx, Right{Verb: "delete", Subresource: "holds", Namespace: req.Namespace}, req.User)
	if err != nil {
		return nil, err
	}
	key, err := hex.DecodeString(req.Id)
	if err != nil || len(key) != len(ledger.Key{}) {
		return nil, invalid("%.64q is not the id of a hold, which has 32 hexadecimal digits", req.Id)
	}
	j, err := s.existingJournal(req.Namespace)
	if err != nil {
		return nil, err
	}
	return decide(ctx, j, func(t *tenant, b *journalv1.Batch) (*ledgerv1.RevokeHoldResponse, error) {
		hold := t.holds[ledger.Key(key)]
		if hold == nil || hold.Agent.Namespace != req.Namespace {
			return nil, failed(connect.CodeNotFound, "the namespace %s has no hold %s; it may have expired or been used", req.Namespace, req.Id)
		}
		t.revokeHold(b, hold, user)
		return &ledgerv1.RevokeHoldResponse{}, nil
	})
}

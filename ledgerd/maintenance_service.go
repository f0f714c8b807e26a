package ledgerd

import (
	"context"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
)

// ListCapabilities implements MaintenanceService.
func (s *Server) ListCapabilities(ctx context.Context, req *ledgerv1.ListCapabilitiesRequest) (*ledgerv1.ListCapabilitiesResponse, error) {
	views, err := listByAgent(ctx, s, req.Namespace, (*tenant.Turn).Capabilities, (*ledgerv1.CapabilityView).GetIssuer)
	return &ledgerv1.ListCapabilitiesResponse{Capabilities: views}, err
}

// ListHolds implements MaintenanceService.
func (s *Server) ListHolds(ctx context.Context, req *ledgerv1.ListHoldsRequest) (*ledgerv1.ListHoldsResponse, error) {
	views, err := listByAgent(ctx, s, req.Namespace, (*tenant.Turn).Holds, (*ledgerv1.HoldView).GetAgent)
	return &ledgerv1.ListHoldsResponse{Holds: views}, err
}

// listByAgent collects what list finds of a namespace's agents. For no namespace, it takes every one that the caller may read.
func listByAgent[V any](
	ctx context.Context, s *Server, namespace string, list func(*tenant.Turn) []V, agentOf func(V) *ledgerv1.Agent,
) ([]V, error) {
	who := newViewer(ctx)
	logs, err := s.readableTenants(who, namespace)
	if err != nil {
		return nil, err
	}
	var shown []V
	for _, log := range logs {
		found, err := decide(ctx, log, func(turn *tenant.Turn) ([]V, error) { return list(turn), nil })
		if err != nil {
			return nil, err
		}
		for _, view := range found {
			if who.wants(namespace, agentOf(view).Namespace) {
				shown = append(shown, view)
			}
		}
	}
	return shown, who.err
}

// RevokeCapability implements MaintenanceService.
func (s *Server) RevokeCapability(ctx context.Context, req *ledgerv1.RevokeCapabilityRequest) (*ledgerv1.RevokeCapabilityResponse, error) {
	user, log, err := s.asPerson(ctx, Right{Verb: "delete", Subresource: "capabilities", Namespace: req.Namespace}, req.User)
	if err != nil {
		return nil, err
	}
	return decide(ctx, log, func(turn *tenant.Turn) (*ledgerv1.RevokeCapabilityResponse, error) {
		return turn.RevokeCapability(req, user)
	})
}

// RevokeHold implements MaintenanceService.
func (s *Server) RevokeHold(ctx context.Context, req *ledgerv1.RevokeHoldRequest) (*ledgerv1.RevokeHoldResponse, error) {
	user, log, err := s.asPerson(ctx, Right{Verb: "delete", Subresource: "holds", Namespace: req.Namespace}, req.User)
	if err != nil {
		return nil, err
	}
	return decide(ctx, log, func(turn *tenant.Turn) (*ledgerv1.RevokeHoldResponse, error) { return turn.RevokeHold(req, user) })
}

// PreviewSettle implements MaintenanceService.
func (s *Server) PreviewSettle(ctx context.Context, req *ledgerv1.PreviewSettleRequest) (*ledgerv1.PreviewSettleResponse, error) {
	if req.Request == nil {
		return nil, invalid("there is no request to preview")
	}
	_, log, err := s.asPerson(ctx, settleRight(req.Request.Namespace), req.Request.User)
	if err != nil {
		return nil, err
	}
	return decide(ctx, log, func(turn *tenant.Turn) (*ledgerv1.PreviewSettleResponse, error) {
		results, err := turn.PreviewSettle(req.Request)
		return &ledgerv1.PreviewSettleResponse{Results: results}, err
	})
}

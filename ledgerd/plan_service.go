package ledgerd

import (
	"cmp"
	"context"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
)

const defaultHoldTTL = time.Minute

// Preview implements PlanService.
func (s *Server) Preview(ctx context.Context, req *ledgerv1.PreviewRequest) (*ledgerv1.PreviewResponse, error) {
	caller, log, err := s.identify(ctx, req.Agent)
	if err != nil {
		return nil, err
	}
	quote, err := s.quote(ctx, log, caller, req.Effects)
	return &ledgerv1.PreviewResponse{Quote: quote}, err
}

// quote gives only the caller's limits if there are no effects.
func (s *Server) quote(ctx context.Context, log *tenantLog, c *tenant.Caller, effects []*ledgerv1.Effect) (*ledgerv1.QuoteResponse, error) {
	var call *tenant.Call
	if len(effects) > 0 {
		var err error
		call, err = s.newCall(c, &ledgerv1.ReserveRequest{Id: "quote", Effects: effects})
		if err != nil {
			return nil, err
		}
	}
	return decide(ctx, log, func(turn *tenant.Turn) (*ledgerv1.QuoteResponse, error) { return turn.Quote(c, call), nil })
}

// Hold implements PlanService.
func (s *Server) Hold(ctx context.Context, req *ledgerv1.HoldRequest) (*ledgerv1.HoldResponse, error) {
	caller, log, err := s.identifySpender(ctx, req.Agent)
	if err != nil {
		return nil, err
	}
	call, err := s.newCall(caller, &ledgerv1.ReserveRequest{Id: req.Id, Effects: req.Effects})
	if err != nil {
		return nil, err
	}
	longest := s.options.ReservationTimeout
	ttl := cmp.Or(req.Ttl.AsDuration(), min(defaultHoldTTL, longest))
	if ttl < 0 || ttl > longest {
		return nil, invalid("a hold may last at most %v", longest)
	}
	return decide(ctx, log, func(turn *tenant.Turn) (*ledgerv1.HoldResponse, error) { return turn.Hold(call, ttl) })
}

// Release implements PlanService.
func (s *Server) Release(ctx context.Context, req *ledgerv1.ReleaseRequest) (*ledgerv1.ReleaseResponse, error) {
	return asAgent(ctx, s, req, (*tenant.Turn).Release)
}

// Delegate implements PlanService.
func (s *Server) Delegate(ctx context.Context, req *ledgerv1.DelegateRequest) (*ledgerv1.DelegateResponse, error) {
	caller, log, err := s.identifySpender(ctx, req.Agent)
	if err != nil {
		return nil, err
	}
	return decide(ctx, log, func(turn *tenant.Turn) (*ledgerv1.DelegateResponse, error) { return turn.Delegate(caller, req) })
}

// Inspect implements PlanService.
func (s *Server) Inspect(ctx context.Context, req *ledgerv1.InspectRequest) (*ledgerv1.InspectResponse, error) {
	return asAgent(ctx, s, req, (*tenant.Turn).Inspect)
}

// Revoke implements PlanService.
func (s *Server) Revoke(ctx context.Context, req *ledgerv1.RevokeRequest) (*ledgerv1.RevokeResponse, error) {
	return asAgent(ctx, s, req, (*tenant.Turn).Revoke)
}

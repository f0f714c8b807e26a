package ledgerd

import (
	"context"
	"slices"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
)

// ListClasses implements OperatorService.
func (s *Server) ListClasses(ctx context.Context, req *ledgerv1.ListClassesRequest) (*ledgerv1.ListClassesResponse, error) {
	if _, err := authorize(ctx, Right{Verb: "get", Namespace: req.Namespace}); err != nil {
		return nil, err
	}
	current := s.published.Load()
	if current.Classes == nil {
		return nil, errStarting
	}
	return &ledgerv1.ListClassesResponse{Classes: current.Classes.Sources, ChangedTools: current.ChangedTools}, nil
}

// Quote implements OperatorService.
func (s *Server) Quote(ctx context.Context, req *ledgerv1.QuoteRequest) (*ledgerv1.QuoteResponse, error) {
	caller, err := tenant.NewCaller(req.Agent, false)
	if err != nil {
		return nil, refusalError(err)
	}
	_, log, err := s.asPerson(ctx, Right{Verb: "get", Namespace: caller.Namespace}, "")
	if err != nil {
		return nil, err
	}
	return s.quote(ctx, log, caller, req.Effects)
}

func settleRight(namespace string) Right {
	return Right{Verb: "create", Subresource: "settlements", Namespace: namespace}
}

// Settle implements OperatorService. One bad settlement does not stop the others.
func (s *Server) Settle(ctx context.Context, req *ledgerv1.SettleRequest) (*ledgerv1.SettleResponse, error) {
	user, log, err := s.asPerson(ctx, settleRight(req.Namespace), req.User)
	if err != nil {
		return nil, err
	}
	return decide(ctx, log, func(turn *tenant.Turn) (*ledgerv1.SettleResponse, error) {
		results, err := turn.Settle(req, user)
		return &ledgerv1.SettleResponse{Results: results}, err
	})
}

// Decide implements OperatorService.
func (s *Server) Decide(ctx context.Context, req *ledgerv1.DecideRequest) (*ledgerv1.DecideResponse, error) {
	decisions := []v1alpha1.Decision{v1alpha1.Approved, v1alpha1.Rejected, v1alpha1.Revoked}
	if !slices.Contains(decisions, v1alpha1.Decision(req.Decision)) {
		return nil, invalid("the decision must be Approved, Rejected or Revoked")
	}
	log, err := s.embeddedTenant(req.Namespace, req.User)
	if err != nil {
		return nil, err
	}
	return decide(ctx, log, func(turn *tenant.Turn) (*ledgerv1.DecideResponse, error) { return turn.Decide(req) })
}

// Freeze implements OperatorService.
func (s *Server) Freeze(ctx context.Context, req *ledgerv1.FreezeRequest) (*ledgerv1.FreezeResponse, error) {
	log, err := s.embeddedTenant(req.Namespace, req.User)
	if err != nil {
		return nil, err
	}
	return decide(ctx, log, func(turn *tenant.Turn) (*ledgerv1.FreezeResponse, error) { return turn.Freeze(req) })
}

// embeddedTenant is for the changes that, in a cluster, only an object may make.
func (s *Server) embeddedTenant(namespace, user string) (*tenantLog, error) {
	if !s.options.Embedded {
		return nil, failed(connect.CodePermissionDenied, "in a cluster, change the object instead")
	}
	if err := checkUser(user); err != nil {
		return nil, err
	}
	return s.existingTenant(namespace)
}

// asPerson checks a right, and returns who has it and the tenant of its namespace.
func (s *Server) asPerson(ctx context.Context, right Right, claimedUser string) (user string, _ *tenantLog, _ error) {
	user, err := actor(ctx, right, claimedUser)
	if err != nil {
		return "", nil, err
	}
	log, err := s.existingTenant(right.Namespace)
	return user, log, err
}

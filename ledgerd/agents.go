package ledgerd

import (
	"context"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
)

// identify returns the agent behind a request, and its tenant.
func (s *Server) identify(ctx context.Context, claimed *ledgerv1.Agent) (*tenant.Caller, *tenantLog, error) {
	who := s.identity(ctx, claimed)
	caller, err := tenant.NewCaller(who.Agent, who.Observed)
	if err != nil {
		return nil, nil, refusalError(err)
	}
	log, err := s.tenantFor(caller)
	return caller, log, err
}

// identifySpender is identify for an operation that takes room. That must wait until the balances are known to be whole.
func (s *Server) identifySpender(ctx context.Context, claimed *ledgerv1.Agent) (*tenant.Caller, *tenantLog, error) {
	caller, log, err := s.identify(ctx, claimed)
	if err == nil && !log.historyVerified.Load() {
		err = errStarting
	}
	return caller, log, err
}

type agentRequest interface{ GetAgent() *ledgerv1.Agent }

// asAgent runs one of a tenant's operations for the agent behind a request.
func asAgent[Req agentRequest, Resp any](
	ctx context.Context, s *Server, req Req, operation func(*tenant.Turn, *tenant.Caller, Req) (*Resp, error),
) (*Resp, error) {
	caller, log, err := s.identify(ctx, req.GetAgent())
	if err != nil {
		return nil, err
	}
	return decide(ctx, log, func(turn *tenant.Turn) (*Resp, error) { return operation(turn, caller, req) })
}

// newCall reads a request against the classes of the moment.
func (s *Server) newCall(caller *tenant.Caller, req *ledgerv1.ReserveRequest) (*tenant.Call, error) {
	classes := s.published.Load().Classes
	if classes == nil {
		return nil, errStarting
	}
	call, err := tenant.NewCall(caller, req, classes)
	return call, refusalError(err)
}

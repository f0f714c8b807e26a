package ledgerd

import (
	"context"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// ListClasses implements OperatorService.
func (s *Server) ListClasses(ctx context.Context, req *ledgerv1.ListClassesRequest) (*ledgerv1.ListClassesResponse, error) {
	if _, err := authorize(ctx, Right{Verb: "get", Namespace: req.Namespace}); err != nil {
		return nil, err
	}
	current := s.published.Load()
	if current.classes == nil {
		return nil, connect.NewError(connect.CodeUnavailable, errNotVouched)
	}
	return &ledgerv1.ListClassesResponse{Classes: current.classes.Sources, ChangedTools: current.changedTools}, nil
}

// Quote implements OperatorService.
func (s *Server) Quote(ctx context.Context, req *ledgerv1.QuoteRequest) (*ledgerv1.QuoteResponse, error) {
	c, err := newCaller(req.Agent, false)
	if err != nil {
		return nil, err
	}
	if _, err := authorize(ctx, Right{Verb: "get", Namespace: c.Namespace}); err != nil {
		return nil, err
	}
	j, err := s.existingJournal(c.Namespace)
	if err != nil {
		return nil, err
	}
	return s.quote(ctx, j, c, req.Effects)
}

// quote without effects gives only the limits.
func (s *Server) quote(ctx context.Context, j *tenantJournal, c *caller, effects []*ledgerv1.Effect) (_ *ledgerv1.QuoteResponse, err error) {
	a := &admission{caller: c, call: c.call("", effects), dryRun: true}
	if len(effects) > 0 {
		if a.proposal, err = s.propose(effects); err != nil {
			return nil, err
		}
	}
	return decide(ctx, j, func(t *tenant, _ *journalv1.Batch) (resp *ledgerv1.QuoteResponse, err error) {
		r := t.route(c)
		resp = &ledgerv1.QuoteResponse{Confidence: r.Confidence}
		if a.proposal != nil {
			resp.Decision, err = t.decide(a, r)
			resp.Pricings = a.workings(r.Confidence)
		}
		for _, step := range r.Path.Steps {
			for _, limit := range step.Limits {
				resp.Limits = append(resp.Limits, &ledgerv1.PathLimit{Budget: step.Budget, Agent: step.Agent, Observe: step.Observe, Balance: t.balance(step.Holder, limit)})
			}
		}
		return resp, err
	})
}

func (t *tenant) balance(h ledger.Holder, limit ledger.Limit) *ledgerv1.Balance {
	b := t.ledger.Balance(h, limit)
	return &ledgerv1.Balance{
		Unit: limit.Unit, Window: limit.Label, Amount: limit.Amount.String(),
		Reserved: b.Reserved.String(), Committed: b.Committed.String(), Free: b.Free.String(),
	}
}

package ledgerd

import (
	"cmp"
	"context"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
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

// Preview implements PlanService.
func (s *Server) Preview(ctx context.Context, req *ledgerv1.PreviewRequest) (*ledgerv1.PreviewResponse, error) {
	c, j, err := s.identify(ctx, req.Agent)
	if err != nil {
		return nil, err
	}
	quote, err := s.quote(ctx, j, c, req.Effects)
	return &ledgerv1.PreviewResponse{Quote: quote}, err
}

// quote without effects gives only the limits.
func (s *Server) quote(ctx context.Context, j *tenantJournal, c *caller, effects []*ledgerv1.Effect) (_ *ledgerv1.QuoteResponse, err error) {
	a := &admission{caller: c, call: c.call("", effects)}
	if len(effects) > 0 {
		if a.proposal, err = s.propose(effects); err != nil {
			return nil, err
		}
	}
	return decide(ctx, j, func(t *tenant, _ *journalv1.Batch) (*ledgerv1.QuoteResponse, error) {
		r := t.route(c)
		resp := &ledgerv1.QuoteResponse{Confidence: t.gate(r, c).confidence, Priority: r.Priority}
		if a.proposal != nil {
			p := t.plan(a)
			resp.Decision, resp.Pricings = p.response(c), t.workings(a, measure{cmp.Or(resp.Confidence, policy.DefaultConfidence), r.Shortfall})
		}
		for _, b := range r.Budgets {
			resp.Pressure = max(resp.Pressure, t.pressure(b))
		}
		for _, step := range r.Path.Steps {
			for _, limit := range step.Limits {
				resp.Limits = append(resp.Limits, &ledgerv1.PathLimit{Budget: step.Budget, Agent: step.Agent, Observe: step.Observe, Balance: t.balance(step.Holder, limit)})
			}
		}
		return resp, nil
	})
}

func (t *tenant) balance(h ledger.Holder, limit ledger.Limit) *ledgerv1.Balance {
	b, approved := t.ledger.Balance(h, limit), ledger.Balance{}
	if h.Agent == "" {
		approved = t.ledger.Balance(approvedHolder(h.Budget), limit)
	}
	return &ledgerv1.Balance{
		Unit: limit.Unit, Window: limit.Label, Amount: limit.Amount.String(),
		Reserved: b.Reserved.String(), Committed: b.Committed.String(), Free: b.Free.String(), Approved: approved.Used().String(),
		Diversified: b.Diversified.String(), Stressed: t.ledger.Balance(h, ledger.Limit{Unit: ledger.Stressed + limit.Unit, Window: limit.Window}).Used().String(),
	}
}

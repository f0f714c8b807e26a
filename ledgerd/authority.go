package ledgerd

import (
	"context"
	"errors"
	"slices"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

func (s *Server) embeddedJournal(namespace, user string) (*tenantJournal, error) {
	if !s.options.Embedded {
		return nil, connect.NewError(connect.CodePermissionDenied, errors.New("in a cluster, change the object instead"))
	} else if len(user) > maxNameBytes {
		return nil, invalid("the user's name may have %d bytes", maxNameBytes)
	}
	return s.existingJournal(namespace)
}

// Decide implements OperatorService.
func (s *Server) Decide(ctx context.Context, req *ledgerv1.DecideRequest) (*ledgerv1.DecideResponse, error) {
	decision := v1alpha1.Decision(req.Decision)
	if !slices.Contains([]v1alpha1.Decision{v1alpha1.Approved, v1alpha1.Rejected, v1alpha1.Revoked}, decision) {
		return nil, invalid("the decision must be Approved, Rejected or Revoked")
	}
	j, err := s.embeddedJournal(req.Namespace, req.User)
	if err != nil {
		return nil, err
	}
	return decide(ctx, j, func(t *tenant, b *journalv1.Batch) (*ledgerv1.DecideResponse, error) {
		e := t.exceptions[req.Namespace+"/"+req.Name]
		if e == nil || e.WasPresent && !e.Present || t.now() < e.GathersUntilUnixNanos {
			return nil, failed(connect.CodeNotFound, "there is no exception %s/%s", req.Namespace, req.Name)
		}
		phase := e.phase(t.now())
		if e.Decision != req.Decision {
			if err := v1alpha1.Decision(e.Decision).CanBecome(decision); err != nil || decision == v1alpha1.Approved && phase != string(v1alpha1.Pending) {
				return nil, failed(connect.CodeFailedPrecondition, "the exception %s is %s, so it cannot be %s", e.id(), phase, decision)
			}
			t.changeException(b, e.id(), func(s *journalv1.ExceptionState) { decideException(s, decision, req.User, t.now()) })
		}
		return &ledgerv1.DecideResponse{Status: t.exceptionStatus(t.exceptions[e.id()], t.now())}, nil
	})
}

// Freeze implements OperatorService.
func (s *Server) Freeze(ctx context.Context, req *ledgerv1.FreezeRequest) (*ledgerv1.FreezeResponse, error) {
	j, err := s.embeddedJournal(req.Namespace, req.User)
	if err != nil {
		return nil, err
	}
	return decide(ctx, j, func(t *tenant, b *journalv1.Batch) (*ledgerv1.FreezeResponse, error) {
		switch budget := t.forest.Budget(req.Namespace, req.Name); {
		case budget == nil:
			return nil, failed(connect.CodeNotFound, "there is no budget %s/%s", req.Namespace, req.Name)
		case budget.Frozen && !req.Frozen:
			return nil, failed(connect.CodeFailedPrecondition, "the budget %s has frozen: true in its file; change that", budget.ID())
		case t.frozen[budget.ID()] != req.Frozen:
			t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_Frozen{Frozen: &journalv1.Frozen{Budget: budget.ID(), Frozen: req.Frozen, By: req.User}}})
		}
		return &ledgerv1.FreezeResponse{}, nil
	})
}

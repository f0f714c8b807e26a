package ledgerd

import (
	"context"
	"errors"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// Confirm implements LedgerService.
func (s *Server) Confirm(ctx context.Context, req *ledgerv1.ConfirmRequest) (*ledgerv1.ConfirmResponse, error) {
	outcome := ledger.Confirmed
	if req.OutcomeUnknown {
		outcome = ledger.Unknown
	}
	return &ledgerv1.ConfirmResponse{}, s.settle(ctx, req.Agent, req.Id, outcome)
}

// Cancel implements LedgerService.
func (s *Server) Cancel(ctx context.Context, req *ledgerv1.CancelRequest) (*ledgerv1.CancelResponse, error) {
	return &ledgerv1.CancelResponse{}, s.settle(ctx, req.Agent, req.Id, ledger.Cancelled)
}

func (s *Server) settle(ctx context.Context, agent *ledgerv1.Agent, id string, outcome ledger.Outcome) error {
	c, key, err := s.identify(ctx, agent, id)
	if err != nil {
		return err
	}
	j, err := s.journalOf(c)
	if err != nil {
		return err
	}
	var refused error
	if _, err := j.do(ctx, func(t *tenant, b *journalv1.Batch) { refused = t.settle(b, key, outcome) }); err != nil {
		return err
	}
	return ledgerError(refused)
}

func ledgerError(err error) error {
	code := connect.CodeInternal
	switch {
	case err == nil:
		return nil
	case errors.Is(err, ledger.ErrKeyReused):
		code = connect.CodeAlreadyExists
	case errors.Is(err, ledger.ErrSettled):
		code = connect.CodeFailedPrecondition
	case errors.Is(err, ledger.ErrNotFound):
		code = connect.CodeNotFound
	case errors.Is(err, ledger.ErrTooManyPending):
		code = connect.CodeResourceExhausted
	}
	return connect.NewError(code, err)
}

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
	return asAgent(ctx, s, req.Agent, func(c *caller, t *tenant, b *journalv1.Batch) (*ledgerv1.ConfirmResponse, error) {
		key, errKey := c.key(req.Id)
		receipt, err := c.receipt(req.Receipt)
		if err := errors.Join(errKey, err); err != nil {
			return nil, err
		}
		if receipt != nil {
			receipt.Expires += b.UnixNanos
		}
		return &ledgerv1.ConfirmResponse{}, ledgerError(t.settle(b, key, outcome, receipt))
	})
}

// Cancel implements LedgerService.
func (s *Server) Cancel(ctx context.Context, req *ledgerv1.CancelRequest) (*ledgerv1.CancelResponse, error) {
	return asAgent(ctx, s, req.Agent, func(c *caller, t *tenant, b *journalv1.Batch) (*ledgerv1.CancelResponse, error) {
		key, err := c.key(req.Id)
		if err != nil {
			return nil, err
		}
		return &ledgerv1.CancelResponse{}, ledgerError(t.settle(b, key, ledger.Cancelled, nil))
	})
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
	case errors.Is(err, ledger.ErrNotFound), errors.Is(err, ledger.ErrNoReceipt):
		code = connect.CodeNotFound
	case errors.Is(err, ledger.ErrTooManyPending):
		code = connect.CodeResourceExhausted
	}
	return connect.NewError(code, err)
}

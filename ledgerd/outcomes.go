package ledgerd

import (
	"context"
	"errors"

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
			receipt.Expires += t.now()
		}
		return &ledgerv1.ConfirmResponse{}, ledgerError(t.settleFor(b, c.mention(req.Id), key, outcome, receipt))
	})
}

// Cancel implements LedgerService.
func (s *Server) Cancel(ctx context.Context, req *ledgerv1.CancelRequest) (*ledgerv1.CancelResponse, error) {
	return asAgent(ctx, s, req.Agent, func(c *caller, t *tenant, b *journalv1.Batch) (*ledgerv1.CancelResponse, error) {
		key, err := c.key(req.Id)
		if err != nil {
			return nil, err
		}
		return &ledgerv1.CancelResponse{}, ledgerError(t.settleFor(b, c.mention(req.Id), key, ledger.Cancelled, nil))
	})
}

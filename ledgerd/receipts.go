package ledgerd

import (
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const maxReceiptBytes = 256

func retention(d *durationpb.Duration) (time.Duration, error) {
	if keep := d.AsDuration(); keep > 0 && keep <= ledger.MaxWindow {
		return keep, nil
	}
	return 0, invalid("a retention must be positive, and at most 366 days")
}

func quantities(given []*ledgerv1.Quantity) ([]ledger.Charge, error) {
	if len(given) > maxStakes {
		return nil, invalid("there may be at most %d amounts", maxStakes)
	}
	charges := make([]ledger.Charge, len(given))
	for i, q := range given {
		value, err := amount.Parse(q.Amount)
		if err != nil {
			return nil, invalid("the amount %.40q %v", q.Amount, err)
		} else if !policy.ValidUnit(q.Unit) {
			return nil, invalid("the unit %.63q is not a valid name", q.Unit)
		}
		charges[i] = ledger.Charge{Unit: q.Unit, Amount: value}
	}
	return charges, nil
}

func checkName(name *ledgerv1.ReceiptName) error {
	if name.GetId() == "" || len(name.Id) > maxReceiptBytes || len(name.Class) > maxNameBytes {
		return invalid("a receipt needs an id of at most %d bytes, and its class's name", maxReceiptBytes)
	}
	return nil
}

// receipt returns nil for none. Its Expires is still a duration.
func (c *caller) receipt(r *ledgerv1.Receipt) (*ledger.Receipt, error) {
	if r == nil {
		return nil, nil
	}
	keep, errKeep := retention(r.Retention)
	values, errValues := quantities(r.Values)
	receipt := &ledger.Receipt{ReceiptName: ledger.NameOf(r.Name), Namespace: c.Namespace, Owner: c.account(), Expires: int64(keep)}
	for _, v := range values {
		receipt.Stakes = append(receipt.Stakes, ledger.Stake{Unit: v.Unit, Value: v.Amount})
	}
	return receipt, errors.Join(checkName(r.Name), errKeep, errValues)
}

// FindReceipt implements LedgerService.
func (s *Server) FindReceipt(ctx context.Context, req *ledgerv1.FindReceiptRequest) (*ledgerv1.FindReceiptResponse, error) {
	return asAgent(ctx, s, req.Agent, func(c *caller, t *tenant, _ *journalv1.Batch) (*ledgerv1.FindReceiptResponse, error) {
		if t.hasLeft(c.Namespace) {
			return nil, errMoving
		}
		return &ledgerv1.FindReceiptResponse{Found: t.ledger.HasReceipt(ledger.NameOf(req.Name))}, nil
	})
}

// Refund implements LedgerService.
func (s *Server) Refund(ctx context.Context, req *ledgerv1.RefundRequest) (*ledgerv1.RefundResponse, error) {
	recovered, err := quantities(req.Recovered)
	if len(req.Id) > maxReceiptBytes {
		err = invalid("a compensation's id may have %d bytes", maxReceiptBytes)
	}
	if err := errors.Join(err, checkName(req.Name)); err != nil {
		return nil, err
	}
	return asAgent(ctx, s, req.Agent, func(c *caller, t *tenant, b *journalv1.Batch) (*ledgerv1.RefundResponse, error) {
		if t.hasLeft(c.Namespace) {
			return nil, errMoving
		}
		plan, err := t.ledger.PlanRefund(ledger.NameOf(req.Name), req.Id, recovered)
		if plan != nil {
			adjusted := plan.Stored(c.account())
			adjusted.Namespace = c.Namespace
			t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_Adjusted{Adjusted: adjusted}})
		}
		return &ledgerv1.RefundResponse{}, ledgerError(err)
	})
}

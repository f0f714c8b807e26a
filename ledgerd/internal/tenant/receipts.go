package tenant

import (
	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const maxReceiptBytes = 256

func checkReceiptName(name *ledgerv1.ReceiptName) error {
	if name.GetId() == "" || len(name.Id) > maxReceiptBytes || len(name.Class) > MaxNameBytes {
		return errorf(Invalid, "a receipt needs an id of at most %d bytes, and its class's name", maxReceiptBytes)
	}
	return nil
}

// newReceipt checks a receipt that a sidecar has sent, and gives it as the journal keeps it.
func (t *Turn) newReceipt(c *Caller, given *ledgerv1.Receipt) (*journalv1.Receipt, error) {
	if err := checkReceiptName(given.Name); err != nil {
		return nil, err
	}
	keep, err := retention(given.Retention)
	if err != nil {
		return nil, err
	}
	values, err := parseQuantities(given.Values)
	if err != nil {
		return nil, err
	}
	receipt := &journalv1.Receipt{Name: given.Name, Namespace: c.Namespace, Owner: c.account(), ExpiresUnixNanos: t.now() + int64(keep)}
	for _, value := range values {
		receipt.Stakes = append(receipt.Stakes, &journalv1.Stake{Unit: value.Unit, Value: int64(value.Amount)})
	}
	return receipt, nil
}

// FindReceipt says whether an effect can still be refunded.
func (t *Turn) FindReceipt(c *Caller, req *ledgerv1.FindReceiptRequest) (*ledgerv1.FindReceiptResponse, error) {
	if t.HasLeft(c.Namespace) {
		return nil, errMoving
	}
	return &ledgerv1.FindReceiptResponse{Found: t.ledger.HasReceipt(ledger.NameOf(req.Name))}, nil
}

// Refund lowers a charge after a compensation that succeeded. Each compensation counts once.
func (t *Turn) Refund(c *Caller, req *ledgerv1.RefundRequest) (*ledgerv1.RefundResponse, error) {
	if len(req.Id) > maxReceiptBytes {
		return nil, errorf(Invalid, "a compensation's id may have %d bytes", maxReceiptBytes)
	}
	if err := checkReceiptName(req.Name); err != nil {
		return nil, err
	}
	recovered, err := parseQuantities(req.Recovered)
	if err != nil {
		return nil, err
	}
	if t.HasLeft(c.Namespace) {
		return nil, errMoving
	}
	plan, err := t.ledger.PlanRefund(ledger.NameOf(req.Name), req.Id, recovered)
	if err != nil {
		return nil, err
	}
	if plan != nil {
		adjusted := plan.Stored(c.account())
		adjusted.Namespace = c.Namespace
		t.record(&journalv1.Entry{Kind: &journalv1.Entry_Adjusted{Adjusted: adjusted}})
	}
	return &ledgerv1.RefundResponse{}, nil
}

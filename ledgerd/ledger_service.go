package ledgerd

import (
	"context"
	"slices"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/ledgerd/internal/registry"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
)

// maxReportItemBytes bounds each refusal and each tool in a report.
const maxReportItemBytes = 2048

// Reserve implements LedgerService.
func (s *Server) Reserve(ctx context.Context, req *ledgerv1.ReserveRequest) (*ledgerv1.ReserveResponse, error) {
	caller, log, err := s.identifySpender(ctx, req.Agent)
	if err != nil {
		return nil, err
	}
	call, err := s.newCall(caller, req)
	if err != nil {
		return nil, err
	}
	endSpan := joinTrace(call, req.Traceparent)
	resp, err := decide(ctx, log, func(turn *tenant.Turn) (*ledgerv1.ReserveResponse, error) { return turn.Reserve(call) })
	endSpan(resp, err)
	return resp, err
}

// Confirm implements LedgerService.
func (s *Server) Confirm(ctx context.Context, req *ledgerv1.ConfirmRequest) (*ledgerv1.ConfirmResponse, error) {
	return asAgent(ctx, s, req, (*tenant.Turn).Confirm)
}

// Cancel implements LedgerService.
func (s *Server) Cancel(ctx context.Context, req *ledgerv1.CancelRequest) (*ledgerv1.CancelResponse, error) {
	return asAgent(ctx, s, req, (*tenant.Turn).Cancel)
}

// FindReceipt implements LedgerService.
func (s *Server) FindReceipt(ctx context.Context, req *ledgerv1.FindReceiptRequest) (*ledgerv1.FindReceiptResponse, error) {
	return asAgent(ctx, s, req, (*tenant.Turn).FindReceipt)
}

// Refund implements LedgerService.
func (s *Server) Refund(ctx context.Context, req *ledgerv1.RefundRequest) (*ledgerv1.RefundResponse, error) {
	return asAgent(ctx, s, req, (*tenant.Turn).Refund)
}

// Report implements LedgerService.
func (s *Server) Report(ctx context.Context, req *ledgerv1.ReportRequest) (*ledgerv1.ReportResponse, error) {
	if tooBig(req.Refusals) || tooBig(req.Tools) {
		return nil, invalid("a report may have %d refusals and as many tools, of %d bytes each", tenant.MaxRefusals, maxReportItemBytes)
	}
	resp, err := asAgent(ctx, s, req, (*tenant.Turn).Report)
	if err != nil || len(req.Tools) == 0 {
		return resp, err
	}
	// Through the registry, every sidecar learns what this one saw of its pinned tools.
	return resp, s.inRegistry(ctx, func(turn registry.Turn) { turn.SeeTools(req.Tools) })
}

func tooBig[M proto.Message](items []M) bool {
	return len(items) > tenant.MaxRefusals || slices.ContainsFunc(items, func(m M) bool { return proto.Size(m) > maxReportItemBytes })
}

package ledgerd

import (
	"context"
	"errors"
	"slices"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const (
	maxRefusals     = 256
	maxRefusalBytes = 2048
)

// Report implements LedgerService.
func (s *Server) Report(ctx context.Context, req *ledgerv1.ReportRequest) (*ledgerv1.ReportResponse, error) {
	if tooBig(req.Refusals) || tooBig(req.Tools) {
		return nil, invalid("a report may have %d refusals and as many tools, of %d bytes each", maxRefusals, maxRefusalBytes)
	}
	resp, err := asAgent(ctx, s, req.Agent, func(c *caller, t *tenant, b *journalv1.Batch) (*ledgerv1.ReportResponse, error) {
		key, err := c.key(req.Id)
		if known, barred := t.ledger.Admitted(key, 0); err == nil && !known && barred == nil && len(req.Refusals) > 0 {
			t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_Reported{Reported: &journalv1.Reported{Call: c.call(req.Id, nil), Key: key[:], Refusals: req.Refusals}}})
		}
		return &ledgerv1.ReportResponse{}, err
	})
	if err != nil {
		return nil, err
	}
	return resp, s.sight(ctx, req.Tools)
}

func tooBig[M proto.Message](items []M) bool {
	return len(items) > maxRefusals || slices.ContainsFunc(items, func(m M) bool { return proto.Size(m) > maxRefusalBytes })
}

// countRefusals adds a report to the tenant's tally, which keeps the most recent kinds.
func (t *tenant) countRefusals(report *journalv1.Reported) error {
	if len(report.Key) != len(ledger.Key{}) {
		return errors.New("a report has a malformed key")
	}
	for _, r := range report.Refusals {
		total := proto.CloneOf(r)
		t.refusals = slices.DeleteFunc(t.refusals, func(old *ledgerv1.Refusal) bool {
			same := old.Code == r.Code && old.Class == r.Class && old.Host == r.Host && old.Method == r.Method && old.Path == r.Path && old.Tool == r.Tool && old.Forwarded == r.Forwarded
			if same {
				total.Count += old.Count
			}
			return same
		})
		t.refusals = append(t.refusals[max(0, len(t.refusals)+1-maxRefusals):], total)
	}
	// Barring the key is how a repeat of the report is recognised.
	_, err := t.ledger.Settle(ledger.Key(report.Key), ledger.Cancelled)
	return err
}

package tenant

import (
	"slices"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

// MaxRefusals bounds the kinds of refusal in a report, and those that a tenant remembers.
const MaxRefusals = 256

// refusals counts the calls that sidecars refused by themselves, by kind. The kind that was reported last comes last.
type refusals []*ledgerv1.Refusal

func (rs *refusals) add(reported []*ledgerv1.Refusal) {
	for _, r := range reported {
		total := proto.CloneOf(r)
		if i := slices.IndexFunc(*rs, func(known *ledgerv1.Refusal) bool { return sameKind(known, r) }); i >= 0 {
			total.Count += (*rs)[i].Count
			*rs = slices.Delete(*rs, i, i+1)
		}
		*rs = append(*rs, total)
		*rs = (*rs)[max(0, len(*rs)-MaxRefusals):]
	}
}

func sameKind(a, b *ledgerv1.Refusal) bool {
	sameCall := a.Host == b.Host && a.Method == b.Method && a.Path == b.Path && a.Tool == b.Tool
	return sameCall && a.Code == b.Code && a.Class == b.Class && a.Forwarded == b.Forwarded
}

// Report records a sidecar's refusals, once for each id.
func (t *Turn) Report(c *Caller, req *ledgerv1.ReportRequest) (*ledgerv1.ReportResponse, error) {
	key, err := c.callKey(req.Id)
	if err != nil {
		return nil, err
	}
	admitted, conflict := t.ledger.Admitted(key, 0)
	isNew := !admitted && conflict == nil
	if isNew && len(req.Refusals) > 0 {
		reported := &journalv1.Reported{Call: c.describe(req.Id, nil), Key: key[:], Refusals: req.Refusals}
		t.record(&journalv1.Entry{Kind: &journalv1.Entry_Reported{Reported: reported}})
	}
	return &ledgerv1.ReportResponse{}, nil
}

// Refusals lists the kinds of refusal that were reported last, oldest first.
func (t *Turn) Refusals() []*ledgerv1.Refusal { return slices.Clone(t.refusals) }

package cli

import (
	"context"
	"fmt"
	"slices"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

// settlePageRows is the most settlements that the ledger takes in one request.
const settlePageRows = 1000

// settler books rows only after the ledger has previewed all of them.
type settler struct {
	ledger           operator
	namespace        string
	dryRun           bool
	allowLargeLosses bool
	correction       string
}

func (s settler) settle(ctx context.Context, entries []*settleEntry) (*settleReport, error) {
	if err := s.preview(ctx, entries); err != nil {
		return nil, fmt.Errorf("nothing was booked, because the rows could not be checked: %w", err)
	}
	refuseOtherCurrencies(entries)
	refuseRepeats(entries)

	report := &settleReport{DryRun: s.dryRun, Results: entries}
	report.Refused = slices.ContainsFunc(entries, (*settleEntry).stopsTheRun)
	// An unknown receipt is not sent again. It could have appeared since, and would be booked unchecked.
	bookable := slices.DeleteFunc(slices.Clone(entries), func(e *settleEntry) bool { return e.Error != "" || e.Repeat })
	switch {
	case s.dryRun:
	case report.Refused:
		// Programs take a row without an error to be booked.
		for _, e := range bookable {
			e.fail(codeWithheld, "it was not booked, because another row has a fault")
		}
	default:
		if err := s.book(ctx, bookable); err != nil {
			return nil, err
		}
	}
	report.tally()
	return report, nil
}

func (s settler) request(page []*settleEntry) *ledgerv1.SettleRequest {
	req := &ledgerv1.SettleRequest{Namespace: s.namespace, AllowLargeLosses: s.allowLargeLosses, Correction: s.correction, User: localUser()}
	for _, e := range page {
		req.Settlements = append(req.Settlements, &ledgerv1.Settlement{Receipt: e.Receipt, Class: e.Class, Unit: e.Unit, Loss: e.Loss})
	}
	return req
}

func (s settler) preview(ctx context.Context, entries []*settleEntry) error {
	for page := range slices.Chunk(entries, settlePageRows) {
		resp, err := s.ledger.PreviewSettle(ctx, &ledgerv1.PreviewSettleRequest{Request: s.request(page)})
		if err == nil {
			err = takeResults(page, resp.Results)
		}
		if err != nil {
			return explained(err)
		}
	}
	return nil
}

func (s settler) book(ctx context.Context, entries []*settleEntry) error {
	for page := range slices.Chunk(entries, settlePageRows) {
		resp, err := s.ledger.Settle(ctx, s.request(page))
		if err == nil {
			err = takeResults(page, resp.Results)
		}
		if err != nil {
			return fmt.Errorf("the rows from %s on may not be booked; it is safe to run the command again: %w", page[0].place(), explained(err))
		}
	}
	return nil
}

func takeResults(page []*settleEntry, results []*ledgerv1.SettlementResult) error {
	if len(results) != len(page) {
		return fmt.Errorf("the ledger gave %d results for %d rows", len(results), len(page))
	}
	for i, result := range results {
		page[i].take(result)
	}
	return nil
}

// refuseOtherCurrencies checks the rows that only show a currency, now that the unit of their charge is known.
func refuseOtherCurrencies(entries []*settleEntry) {
	for _, e := range entries {
		// A loss in another currency often looks too large, and allowing that would be the wrong remedy.
		if e.Unit == "" || e.Error != "" && e.Code != codeLossTooLarge {
			continue
		}
		if err := e.row.CheckUnit(e.Unit); err != nil {
			e.fail(codeWrongUnit, err.Error())
		}
	}
}

// refuseRepeats finds two rows for one charge, in any pages or files. It goes by
// the class and unit that the ledger resolved, since a row may leave them out.
func refuseRepeats(entries []*settleEntry) {
	type charge struct{ receipt, class, unit string }
	first := map[charge]*settleEntry{}
	for _, e := range entries {
		if e.Code == codeNoReceipt || e.Class == "" || e.Unit == "" {
			continue
		}
		key := charge{e.Receipt, e.Class, e.Unit}
		if earlier := first[key]; earlier != nil {
			e.fail(codeGivenTwice, "the receipt is also at "+earlier.place())
			earlier.fail(codeGivenTwice, "the receipt is also at "+e.place())
		} else {
			first[key] = e
		}
	}
}

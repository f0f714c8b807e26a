package ledgerd

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
)

// settleRows takes receipts and losses in turn, and returns the code of each row. It checks that a preview says the same.
func (h *harness) settleRows(req *ledgerv1.SettleRequest, rows ...string) (codes string) {
	h.Helper()
	req.Namespace, req.User = "ns", "pat"
	for row := range slices.Chunk(rows, 2) {
		receipt, unit, _ := strings.Cut(row[0], " ")
		req.Settlements = append(req.Settlements, &ledgerv1.Settlement{Receipt: receipt, Unit: unit, Loss: row[1]})
	}
	before := h.sync("").Head.Position
	preview, err := h.PreviewSettle(h.Context(), &ledgerv1.PreviewSettleRequest{Request: req})
	testenv.Check(h, err)
	if h.sync("").Head.Position != before {
		h.Fatal("the preview wrote to the journal")
	}
	resp, err := h.Settle(h.Context(), req)
	testenv.Check(h, err)
	if fmt.Sprint(preview.Results) != fmt.Sprint(resp.Results) {
		h.Fatalf("the preview was %v, and the result %v", preview.Results, resp.Results)
	}
	for _, result := range resp.Results {
		codes += result.Code + ";"
	}
	return codes
}

func TestDoubtfulSettlementsAreNotBooked(t *testing.T) {
	h := newHarness(t, top(usd("1M")))
	for _, id := range []string{"a", "b", "c", "d"} {
		h.spendWithReceipt(named(id, payment("a", "100")))
	}
	got := h.settleRows(&ledgerv1.SettleRequest{}, "a JPY", "15", "b", "201", "c", "100", "c USD", "15", "d", "x", "e", "1")
	if got != "WrongUnit;LossTooLarge;GivenTwice;GivenTwice;InvalidLoss;NoReceipt;" {
		t.Errorf("got %s", got)
	}
	h.expectCommitted("400")
	h.settleRows(&ledgerv1.SettleRequest{}, "a", "200")
	h.settleRows(&ledgerv1.SettleRequest{AllowLargeLosses: true}, "b", "5000")
	if got := h.settleRows(&ledgerv1.SettleRequest{}, "a", "7", "b", "5000"); got != "AlreadySettled;;" {
		t.Errorf("got %s", got)
	}
	h.expectCommitted("5400")
}

func TestCorrectionIsCreditedAtTheDateOfEachPart(t *testing.T) {
	h := newHarness(t, top("limits: [{unit: USD, amount: 1M, window: 1h}, {unit: USD, amount: 1M, lifetime: true}]"))
	h.spendWithReceipt(named("order", payment("a", "100")))
	h.wait(2 * time.Hour)
	h.spend(payment("b", "7"))
	h.settleRows(&ledgerv1.SettleRequest{AllowLargeLosses: true}, "order", "15000")
	h.restart()
	h.expectUsed("0+14907 0+15007")
	for _, c := range []struct{ loss, used string }{{"150", "0+57 0+157"}, {"40", "0+7 0+47"}, {"60", "0+27 0+67"}} {
		h.settleRows(&ledgerv1.SettleRequest{Correction: "it was in yen"}, "order", c.loss)
		h.crash()
		h.expectUsed(c.used)
	}
	if e := h.lastEvent("Corrected"); e.By != "pat" || e.Detail != "in place of 40 USD, because: it was in yen" {
		t.Errorf("the journal has %v", e)
	}
}

func TestCorrectionsUndoThePriceThatWrongSettlementsRaised(t *testing.T) {
	h := newHarness(t, top(usd("1M"))+priced("order", "recovery: {fixed: 0.9}", ""))
	var wrong, right []string
	for range 10 {
		order := buy("order", "100")
		h.spendWithReceipt(order)
		wrong, right = append(wrong, order.Id, "100"), append(right, order.Id, "10")
	}
	nextCharge := func() string {
		h.crash()
		return h.spend(buy("order", "100")).Charges[0].Amount
	}
	h.settleRows(&ledgerv1.SettleRequest{}, wrong...)
	raised := nextCharge()
	h.settleRows(&ledgerv1.SettleRequest{Correction: "those were the values"}, right...)
	if corrected := nextCharge(); raised != "100" || corrected != "10" {
		t.Errorf("charged %s and then %s", raised, corrected)
	}
}

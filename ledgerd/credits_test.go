package ledgerd

import (
	"fmt"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
)

// spendKeeping makes a call that must be admitted, and keeps its receipt for a while.
func (h *harness) spendKeeping(req *ledgerv1.ReserveRequest, retention time.Duration) {
	h.Helper()
	resp, err := h.Reserve(h.Context(), req)
	if !resp.GetAdmitted() {
		h.Fatalf("got %v and %v", resp, err)
	}
	v := req.Effects[0].Valuations[0]
	_, err = h.Confirm(h.Context(), &ledgerv1.ConfirmRequest{Id: req.Id, Agent: req.Agent, Receipt: &ledgerv1.Receipt{
		Name: &ledgerv1.ReceiptName{Class: v.Class, Id: req.Id}, Values: v.Values, Retention: durationpb.New(retention),
	}})
	testenv.Check(h, err)
}

func TestCreditHappensOnceWhenTheReceiptEndsBeforeTheHoldBack(t *testing.T) {
	for name, c := range map[string]struct {
		adjust func(*harness, *ledgerv1.ReserveRequest)
		left   int
	}{
		"refunded":        {func(h *harness, order *ledgerv1.ReserveRequest) { h.refund(order, "100") }, 0},
		"partly refunded": {func(h *harness, order *ledgerv1.ReserveRequest) { h.refund(order, "70") }, 10},
		"settled lower":   {func(h *harness, order *ledgerv1.ReserveRequest) { h.settleAt(order, "20") }, 20},
		"settled higher":  {func(h *harness, order *ledgerv1.ReserveRequest) { h.settleAt(order, "80") }, 80},
	} {
		for _, elsewhere := range []int{45, 5} {
			t.Run(fmt.Sprint(name, " beside ", elsewhere), func(t *testing.T) {
				h := newHarness(t, top(usd("1000"))+priced("order", tenthOrHalf, ""))
				h.learn("order")
				order := buy("order", "100")
				h.spendKeeping(order, 2*time.Second)
				c.adjust(h, order)
				h.spend(payment("b", fmt.Sprint(elsewhere)))
				h.wait(3 * time.Second)
				h.sync("")
				h.restart()
				h.wait(5 * time.Hour)
				h.expectCommitted(fmt.Sprint(c.left + elsewhere))
			})
		}
	}
}

// An id is forgotten after ten minutes, and a later call may then have it.
func TestRefundIsNotTakenFromALaterCallWithTheSameID(t *testing.T) {
	h := newHarness(t, top(usd("1000"))+priced("order", tenthOrHalf, ""))
	h.learn("order")
	h.spendWithReceipt(named("same", buy("order", "100")))
	h.wait(25 * time.Hour)
	h.expectCommitted("0")
	h.spend(named("same", buy("order", "100")))
	h.restart()
	h.refund(named("same", buy("order", "100")), "100")
	h.expectCommitted("50")
}

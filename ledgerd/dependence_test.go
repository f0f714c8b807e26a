package ledgerd

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/testenv"
)

func priced(name, recoveries, more string) string {
	return testenv.Class(name, "reversibility: Compensatable, match: [{mcp: {hosts: [shop.test], tools: ["+name+"]}}], "+
		"charges: [{unit: USD, value: args.amount, "+recoveries+"}], "+more)
}

const (
	tenthOrHalf = "recovery: {fixed: 0.9}, stressRecovery: {fixed: 0.5}"
	paperBeta   = "recovery: {beta: {alpha: 6, beta: 2}}"
)

func buy(class, dollars string) *ledgerv1.ReserveRequest {
	return call(agent("a"), valued(class, "USD", dollars))
}

func (h *harness) expectCommitted(want string) {
	h.Helper()
	if got := h.sync("").Budgets[0].Limits[0]; got.Committed != want {
		h.Fatalf("got %v, want %s committed", got, want)
	}
}

// learn shows the detectors of these classes a quiet day.
func (h *harness) learn(classes ...string) {
	for _, class := range classes {
		h.spend(buy(class, "0"))
	}
	h.wait(25 * time.Hour)
}

// spendWithReceipt says whether the call was admitted. Its receipt has the call's id.
func (h *harness) spendWithReceipt(req *ledgerv1.ReserveRequest) bool {
	h.Helper()
	resp, err := h.Reserve(h.Context(), req)
	if v := req.Effects[0].Valuations[0]; resp.GetAdmitted() {
		_, err = h.Confirm(h.Context(), &ledgerv1.ConfirmRequest{Id: req.Id, Agent: req.Agent, Receipt: &ledgerv1.Receipt{
			Name: &ledgerv1.ReceiptName{Class: v.Class, Id: req.Id}, Values: v.Values, Retention: durationpb.New(1000 * time.Hour),
		}})
	}
	testenv.Check(h, err)
	return resp.Admitted
}

func (h *harness) settleAt(req *ledgerv1.ReserveRequest, loss string) {
	h.Helper()
	_, err := h.Settle(
		h.Context(),
		&ledgerv1.SettleRequest{Namespace: "ns", Settlements: []*ledgerv1.Settlement{{Receipt: req.Id, Loss: loss}}},
	)
	testenv.Check(h, err)
}

func (h *harness) refund(req *ledgerv1.ReserveRequest, dollars string) {
	h.Helper()
	name := &ledgerv1.ReceiptName{Class: req.Effects[0].Valuations[0].Class, Id: req.Id}
	_, err := h.Refund(
		h.Context(),
		&ledgerv1.RefundRequest{Agent: req.Agent, Name: name, Id: dollars, Recovered: valued("", "USD", dollars).Values},
	)
	testenv.Check(h, err)
}

func TestStressPriceStaysUntilTheCallIsKnownToBeCalm(t *testing.T) {
	h := newHarness(t, top(usd("1000"))+priced("order", tenthOrHalf, ""))
	h.spend(buy("order", "100"))
	h.wait(5 * time.Hour)
	h.expectCommitted("50") // learning
	h.wait(2 * time.Hour)
	h.expectCommitted("10")
	h.spend(buy("order", "100"))
	h.wait(44 * time.Minute)
	h.crash()
	h.expectCommitted("60")
	h.wait(2 * time.Minute)
	h.expectCommitted("20")
	h.crash()
	h.expectCommitted("20")
}

func TestSurgeKeepsItsPriceAndItsShare(t *testing.T) {
	h := newHarness(t, top("surge: {share: 0.3}, "+usd("1000"))+priced("order", tenthOrHalf, "correlation: metals")+
		priced("other", tenthOrHalf, ""))
	h.learn("order", "other")
	for range 6 {
		h.expect(buy("order", "100"), "admitted")
		h.crash()
	}
	h.expect(buy("order", "100"), "SurgeShareExceeded ns/top")
	h.expect(paidBy(buy("order", "100"), "", h.delegate(delegation("a", "", "100"), "")), "SurgeShareExceeded ns/top")
	h.expect(buy("other", "100"), "admitted")
	if got := h.sync(""); got.Correlations[2].State != "Surge" || got.Budgets[0].Limits[0].Stressed != "350" {
		t.Errorf("got %v", got)
	}
	h.wait(3 * time.Hour)
	h.expectCommitted("310")
	h.expect(buy("order", "100"), "admitted")
}

func TestSurgeIsFoundAcrossClassesAndInDeniedCalls(t *testing.T) {
	classes := priced("a", tenthOrHalf, "") + priced("b", tenthOrHalf, "") + priced("c", tenthOrHalf, "")
	for name, yaml := range map[string]string{
		"inferred": top(usd("100")) + classes,
		"declared by a workflow": top("correlation: shared, "+usd("100")) + priced("a", tenthOrHalf, "correlation: own") +
			priced("b", paperBeta, "") + priced("c", paperBeta, ""),
	} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t, yaml)
			h.learn("a", "b", "c")
			h.expect(buy("a", "100"), "admitted")
			for _, class := range []string{"b", "b", "c", "c"} {
				h.expect(buy(class, "1000"), "BudgetExceeded ns/top")
			}
			h.wait(3 * time.Hour)
			h.expectCommitted("50")
		})
	}
}

func TestHoldBackAndReceiptsNeverCreditTwice(t *testing.T) {
	h := newHarness(t, top(usd("1000"))+priced("order", tenthOrHalf, ""))
	h.learn("order")
	refunded, settled, later := buy("order", "100"), buy("order", "100"), buy("order", "100")
	for _, req := range []*ledgerv1.ReserveRequest{refunded, settled, later} {
		h.spendWithReceipt(req)
	}
	h.shut()
	h.open()
	h.apply(h.yaml)
	h.refund(refunded, "95")
	h.settleAt(settled, "30")
	h.expectCommitted("85")
	h.wait(5 * time.Hour)
	h.expectCommitted("45")
	h.refund(later, "100")
	h.expectCommitted("35")
}

func TestExpectedShortfallOnThePathAppliesToAll(t *testing.T) {
	h := newHarness(t, top(usd("1000"))+child("careful", "measure: ExpectedShortfall, confidence: 0.5")+
		priced("order", "recovery: {samples: ["+strings.Repeat("1, ", 98)+"0.5, 0]}", "")+priced("beta", paperBeta, ""))
	// The worst 5% are three losses of nothing, a half and a whole. The beta's is from numerical integration.
	sampled := h.spend(buy("order", "100")).Charges[0].Amount
	beta := h.spend(buy("beta", "100")).Charges[0].Amount
	if !strings.HasPrefix(sampled, "30") || !strings.HasPrefix(beta, "59.51") {
		t.Errorf("charged %s and %s", sampled, beta)
	}
}

func TestPortfolioAdmitsMoreOnlyOfIndependentLosses(t *testing.T) {
	// n orders of 10 lose 2.5n, give or take 1.443 √n. At 3.09 of those, 30 fit in 100.
	for correlation, want := range map[string]int{"": 30, "correlation: metals": 19} {
		h, n := newHarness(t, top("portfolio: {}, "+usd("100"))+priced("order", paperBeta, correlation)), 0
		for h.spend(buy("order", "10")).Admitted {
			n++
		}
		h.crash()
		if n != want || h.spend(buy("order", "10")).Admitted {
			t.Errorf("%q: %d passed, want %d", correlation, n, want)
		}
		h.wait(25 * time.Hour)
		h.expect(buy("order", "200"), "BudgetExceeded ns/top")
	}
}

// Nothing but a settlement above its charge may take exposure past a limit, and a restart changes no balance.
func TestPricingNeverOverdraws(t *testing.T) {
	testenv.SkipIfShort(t, "several seconds")
	parse := func(text string) amount.Amount {
		a, err := amount.Parse(text)
		testenv.Check(t, err)
		return a
	}
	diversified := 0
	for seed := range uint64(4) {
		random := rand.New(rand.NewPCG(seed, 6))
		h := newHarness(t, top("portfolio: {confidence: 0.99}, surge: {holdBack: 10m, share: 0.5}, "+
			"limits: [{unit: USD, amount: 150, window: 5h}]")+
			priced("c0", paperBeta, "")+priced("c1", paperBeta+", stressRecovery: {beta: {alpha: 2, beta: 6}}", "")+
			priced("c2", paperBeta+", stressRecovery: {fixed: 0.47}", ""))
		made := []*ledgerv1.ReserveRequest{buy("c0", "1")}
		h.spendWithReceipt(made[0])
		for step := range 600 {
			switch n, old := random.IntN(20), made[max(0, len(made)-1-random.IntN(5))]; {
			case n < 12:
				if req := buy(fmt.Sprint("c", random.IntN(3)), strconv.Itoa(1+random.IntN(20))); h.spendWithReceipt(req) {
					made = append(made, req)
				}
			case n == 12:
				h.refund(old, strconv.Itoa(random.IntN(15)))
			case n == 13:
				h.settleAt(old, "0")
			default:
				h.wait(time.Duration(random.IntN(20)) * time.Minute)
			}
			b := h.sync("").Budgets[0].Limits[0]
			if parse(b.Committed)-parse(b.Diversified) > 150*amount.One || parse(b.Stressed) > parse(b.Committed) {
				t.Fatalf("seed %d, step %d: %v", seed, step, b)
			} else if parse(b.Committed) > 150*amount.One {
				diversified++
			}
			if step%50 == 0 {
				h.crash()
				if !proto.Equal(b, h.sync("").Budgets[0].Limits[0]) {
					t.Fatalf("seed %d, step %d: a crash changed %v", seed, step, b)
				}
			}
		}
	}
	if diversified == 0 {
		t.Error("the portfolio never mattered")
	}
}

func TestUnderpricedClassIsPricedUpAndNeverDown(t *testing.T) {
	h := newHarness(t, top(usd("1M"))+priced("order", "recovery: {fixed: 0.9}", ""))
	settle := func(n int, loss string) (nextCharge string) {
		for range n {
			req := buy("order", "100")
			h.spendWithReceipt(req)
			h.settleAt(req, loss)
		}
		h.crash()
		return h.spend(buy("order", "100")).Charges[0].Amount
	}
	got := []string{settle(40, "10"), settle(2, "75"), settle(10, "75"), settle(250, "0")}
	if fmt.Sprint(got) != "[10 10 75 75]" || len(h.sync("").Repricings) != 1 {
		t.Errorf("charged %v", got)
	}
	h.apply(top(usd("1M")) + priced("order", "recovery: {fixed: 0.8}", ""))
	if got := settle(0, ""); got != "20" || len(h.sync("").Repricings) != 0 {
		t.Errorf("charged %s after the edit", got)
	}
}

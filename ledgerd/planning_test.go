package ledgerd

import (
	"crypto/rand"
	"testing"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/durationpb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
)

// hold returns the hold's id, or else the denial's code.
func (h *harness) hold(account, dollars string) (id, code string) {
	h.Helper()
	req := payment(account, dollars)
	resp, err := h.Hold(h.Context(), &ledgerv1.HoldRequest{Id: req.Id, Agent: req.Agent, Effects: req.Effects})
	testenv.Check(h, err)
	return req.Id, resp.Decision.Denial.GetCode()
}

func delegation(account, parent, dollars string) *ledgerv1.DelegateRequest {
	return &ledgerv1.DelegateRequest{Token: rand.Text(), Agent: agent(account), Parent: parent, Amounts: valued("", "USD", dollars).Values}
}

func (h *harness) delegate(req *ledgerv1.DelegateRequest, wantCode string) (token string) {
	h.Helper()
	resp, err := h.Delegate(h.Context(), req)
	if err != nil || resp.Denial.GetCode() != wantCode {
		h.Fatalf("got %v and %v, want %q", resp, err, wantCode)
	}
	return req.Token
}

func paidBy(req *ledgerv1.ReserveRequest, hold, capability string) *ledgerv1.ReserveRequest {
	req.Hold, req.Capability = hold, capability
	return req
}

func TestPressureSteps(t *testing.T) {
	const steps = "pressure: [{above: 0.2, confidence: 0.99}, {above: 0.5, minPriority: 5}, {above: 0.9, freeze: true}], "
	h := newHarness(t, top(steps+usd("100"))+
		priced("order", paperBeta, "")+
		child("urgent", "priority: 5, selector: {serviceAccounts: [urgent]}, "+usd("100"))+
		child("batch", "priority: 1, selector: {serviceAccounts: [batch]}, "+usd("100"))+
		testenv.Budget("ns", "upstart", "parent: {name: batch}, priority: 9, "+usd("100")))
	charge := func() string { return h.spend(call(agent("batch"), valued("order", "USD", "1"))).Charges[0].Amount[:4] }
	calm := charge()
	h.expect(payment("batch", "20"), "admitted")
	if pressed := charge(); calm != "0.52" || pressed != "0.64" {
		t.Errorf("charged %s and then %s", calm, pressed)
	}
	// Pressure is read before the call's own charge.
	h.expect(payment("batch", "30"), "admitted")
	h.expect(payment("batch", "1"), "PriorityTooLow ns/top")
	h.expect(payment("urgent", "40"), "admitted")
	h.expect(payment("urgent", "1"), "BudgetFrozen ns/top")
	h.wait(25 * time.Hour)
	h.expect(payment("batch", "1"), "admitted")
}

func TestHoldIsPricedAgainAndCannotBeReleasedOnceUsed(t *testing.T) {
	h := newHarness(t, top(usd("10")))
	id, _ := h.hold("a", "8")
	h.expect(paidBy(payment("b", "8"), id, ""), "BudgetExceeded ns/top")
	h.expect(paidBy(payment("a", "11"), id, ""), "BudgetExceeded ns/top")
	h.expect(payment("b", "3"), "BudgetExceeded ns/top")
	h.crash()
	forwarded := paidBy(payment("a", "9"), id, "")
	_, err := h.Reserve(t.Context(), forwarded)
	testenv.Check(t, err)
	for _, id := range []string{id, forwarded.Id} {
		if _, err := h.Release(t.Context(), &ledgerv1.ReleaseRequest{Id: id, Agent: agent("a")}); connect.CodeOf(err) != connect.CodeNotFound {
			t.Errorf("releasing gave %v", err)
		}
	}
	h.expect(payment("b", "2"), "BudgetExceeded ns/top")
	h.expect(payment("b", "1"), "admitted")
}

func TestHoldsExpireSoonerUnderPressure(t *testing.T) {
	h := newHarness(t, top("pressure: [{above: 0.5, holdTimeout: 5s}], "+usd("10")))
	h.hold("a", "4")
	h.wait(10 * time.Second)
	h.expect(payment("b", "7"), "BudgetExceeded ns/top")
	h.expect(payment("b", "2"), "admitted")
	h.wait(time.Second)
	h.expect(payment("b", "8"), "admitted")
}

func TestHoarderCannotStarveItsSiblings(t *testing.T) {
	h := newHarness(t, top("perAgent: {"+usd("20")+"}, "+usd("100")))
	codes := map[string]int{}
	for _, dollars := range []string{"10", "0"} {
		for range 50 {
			_, code := h.hold("hoarder", dollars)
			codes[code]++
		}
	}
	if codes[""] != 16 || codes["BudgetExceeded"] != 48 || codes["TooManyHolds"] != 36 {
		t.Errorf("got %v", codes)
	}
	h.delegate(delegation("hoarder", "", "1"), "BudgetExceeded")
	for _, sibling := range []string{"a", "b", "c", "d"} {
		h.expect(payment(sibling, "20"), "admitted")
	}
	h.wait(time.Minute)
	h.expect(payment("e", "20"), "admitted")
}

func TestCapabilitiesNarrowShareAndReturn(t *testing.T) {
	h := newHarness(t, top(usd("1000"))+child("lead", "selector: {serviceAccounts: [lead]}, "+usd("100"))+
		child("help", "selector: {serviceAccounts: [a, b]}, "+usd("0")))
	issued := delegation("lead", "", "60")
	issued.Classes = []string{"pay"}
	root := h.delegate(issued, "")
	h.expect(payment("lead", "41"), "BudgetExceeded ns/lead")
	for _, widen := range []func(*ledgerv1.DelegateRequest){
		func(r *ledgerv1.DelegateRequest) { r.Amounts[0].Amount = "61" },
		func(r *ledgerv1.DelegateRequest) { r.Amounts[0].Unit = "EUR" },
		func(r *ledgerv1.DelegateRequest) { r.Classes = []string{"pay", "mail"} },
		func(r *ledgerv1.DelegateRequest) { r.ValidFor = durationpb.New(2 * time.Hour) },
	} {
		wider := delegation("a", root, "1")
		widen(wider)
		h.delegate(wider, "CapabilityInvalid")
	}
	narrow := h.delegate(delegation("a", root, "40"), "")
	h.expect(paidBy(payment("b", "41"), "", narrow), "CapabilityExceeded")
	h.expect(paidBy(payment("a", "30"), "", root), "admitted")
	h.crash()
	h.expect(paidBy(payment("b", "31"), "", narrow), "CapabilityExceeded")
	h.expect(paidBy(payment("b", "5"), "", narrow), "admitted")
	_, err := h.Revoke(t.Context(), &ledgerv1.RevokeRequest{Token: root, Agent: agent("lead")})
	testenv.Check(t, err)
	h.expect(paidBy(payment("b", "1"), "", narrow), "CapabilityInvalid")

	h.delegate(delegation("lead", "", "65"), "")
	h.expect(payment("lead", "1"), "BudgetExceeded ns/lead")
	h.wait(time.Hour)
	h.expect(payment("lead", "65"), "admitted")
}

package ledgerd

import (
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
)

const hourAndLifetime = "limits: [{unit: USD, amount: 100, window: 1h}, {unit: USD, amount: 500, lifetime: true}]"

func withKey(key string, req *ledgerv1.ReserveRequest) *ledgerv1.ReserveRequest {
	req.Retry = &ledgerv1.Retry{Key: []byte(key), Retention: durationpb.New(24 * time.Hour)}
	return req
}

// start reserves a call that must be admitted.
func (h *harness) start(req *ledgerv1.ReserveRequest) *ledgerv1.ReserveRequest {
	h.Helper()
	if resp, err := h.Reserve(h.Context(), req); !resp.GetAdmitted() {
		h.Fatalf("got %v and %v", resp, err)
	}
	return req
}

// endUnknown is what a sidecar reports when the tool answers 503.
func (h *harness) endUnknown(req *ledgerv1.ReserveRequest) {
	h.Helper()
	_, err := h.Confirm(h.Context(), &ledgerv1.ConfirmRequest{Id: req.Id, Agent: req.Agent, OutcomeUnknown: true})
	testenv.Check(h, err)
}

func (h *harness) cancel(req *ledgerv1.ReserveRequest) {
	h.Helper()
	_, err := h.Cancel(h.Context(), &ledgerv1.CancelRequest{Id: req.Id, Agent: req.Agent})
	testenv.Check(h, err)
}

// expectUsed takes reserved+committed for each limit of the first budget, as in "0+100 0+500".
func (h *harness) expectUsed(want string) {
	h.Helper()
	var got []string
	for _, limit := range h.sync("").Budgets[0].Limits {
		got = append(got, limit.Reserved+"+"+limit.Committed)
	}
	if strings.Join(got, " ") != want {
		h.Fatalf("got %v, want %s", got, want)
	}
}

func TestRetryNeedsRoomOnceItsUnknownAttemptHasLeftTheWindow(t *testing.T) {
	h := newHarness(t, top(hourAndLifetime))
	keys := []string{"1", "2", "3", "4", "5"}
	for _, key := range keys {
		h.endUnknown(h.start(withKey(key, payment("a", "100"))))
		h.wait(62 * time.Minute)
	}
	h.restart()
	// One retry fits in each window, and the lifetime limit counts each effect once.
	for i, key := range keys {
		h.expect(withKey(key, payment("a", "100")), "admitted")
		for _, other := range keys[i+1:] {
			h.expect(withKey(other, payment("a", "100")), "BudgetExceeded ns/top")
		}
		h.crash()
		h.expectUsed("0+100 0+500")
		h.wait(62 * time.Minute)
	}
	// The tool only repeats its answer to a key that has succeeded.
	for _, key := range keys {
		h.expect(withKey(key, payment("a", "100")), "admitted")
	}
	h.expectUsed("0+0 0+500")
}

func TestChargeTakesTheDateOfTheRetryThatMayHaveRun(t *testing.T) {
	h := newHarness(t, top(hourAndLifetime))
	h.endUnknown(h.start(withKey("k", payment("a", "100"))))
	h.wait(59 * time.Minute)
	retry := h.start(withKey("k", payment("a", "100")))
	h.wait(3 * time.Minute)
	h.restart()
	h.expect(payment("b", "1"), "BudgetExceeded ns/top")
	h.expectUsed("100+0 100+0")
	h.endUnknown(retry)
	h.wait(59 * time.Minute)
	h.expectUsed("0+100 0+100")
}

func TestRetryThatFailsLeavesTheChargeAtItsDate(t *testing.T) {
	h := newHarness(t, top(hourAndLifetime))
	h.endUnknown(h.start(withKey("k", payment("a", "100"))))
	h.wait(30 * time.Minute)
	h.cancel(h.start(withKey("k", payment("a", "100"))))
	h.expectUsed("0+100 0+100")
	h.wait(32 * time.Minute)
	h.cancel(h.start(withKey("k", payment("a", "100"))))
	h.crash()
	h.expectUsed("0+0 0+100")
}

func TestChargeStaysReservedWhileAnyAttemptIsOpen(t *testing.T) {
	h := newHarness(t, top("limits: [{unit: USD, amount: 100, window: 10s}]"))
	first, second := h.start(withKey("k", payment("a", "100"))), h.start(withKey("k", payment("a", "100")))
	h.endUnknown(first)
	h.wait(time.Minute)
	h.expect(payment("b", "1"), "BudgetExceeded ns/top")
	h.endUnknown(second)
	h.expectUsed("0+100")
}

func TestRetryNeedsRoomWhereItsChargeWasPaid(t *testing.T) {
	h := newHarness(t, top(usd("1000"))+child("issuer", "selector: {serviceAccounts: [issuer]}, "+hourAndLifetime))
	token := h.delegate(delegation("issuer", "", "100"), "")
	h.endUnknown(h.start(withKey("k", paidBy(payment("a", "100"), "", token))))
	h.wait(62 * time.Minute)
	h.expect(payment("issuer", "100"), "admitted")
	h.expect(withKey("k", paidBy(payment("a", "100"), "", token)), "CapabilityInvalid")
}

package ledgerd

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
)

// flood makes more calls of no value than a tenant has room for receipts or retry keys.
func (h *harness) flood(account string) {
	const workers = 1000
	var all sync.WaitGroup
	for worker := range workers {
		all.Go(func() {
			for i := range tenant.DefaultCapacity.Receipts/workers + 1 {
				req := withKey(fmt.Sprint(worker, "/", i), payment(account, "0"))
				receipt := &ledgerv1.Receipt{Name: &ledgerv1.ReceiptName{Class: "pay", Id: req.Id}, Retention: durationpb.New(time.Hour)}
				_, errReserve := h.Reserve(h.Context(), req)
				_, err := h.Confirm(h.Context(), &ledgerv1.ConfirmRequest{Id: req.Id, Agent: req.Agent, Receipt: receipt})
				if errReserve != nil || err != nil {
					h.Error(errReserve, err)
					return
				}
			}
		})
	}
	all.Wait()
}

func (h *harness) hasReceipt(req *ledgerv1.ReserveRequest) bool {
	h.Helper()
	name := &ledgerv1.ReceiptName{Class: req.Effects[0].Valuations[0].Class, Id: req.Id}
	resp, err := h.FindReceipt(h.Context(), &ledgerv1.FindReceiptRequest{Agent: req.Agent, Name: name})
	testenv.Check(h, err)
	return resp.Found
}

func TestFloodCostsOnlyItsOwnReceiptsAndRetryKeys(t *testing.T) {
	testenv.SkipIfShort(t, "several seconds")
	h := newHarness(t, top(usd("1000")))
	honest, flooders := withKey("k", payment("honest", "100")), payment("flooder", "0")
	h.spendWithReceipt(honest)
	h.spendWithReceipt(flooders)
	h.flood("flooder")
	newcomer := payment("newcomer", "1")
	h.spendWithReceipt(newcomer)

	if h.hasReceipt(flooders) || !h.hasReceipt(newcomer) {
		t.Error("the flooder's oldest receipt must have made room")
	}
	if !h.spend(withKey("k", payment("honest", "100"))).Retried {
		t.Error("the retry key is lost")
	}
	h.settleAt(honest, "150")
	h.expectCommitted("151")
}

// timeOutRequests has denials open n requests that nobody answers.
func (h *harness) timeOutRequests(n int) {
	const budgets = 100
	policy := top(usd("1M"))
	for i := range budgets {
		policy += child(fmt.Sprint("b", i), fmt.Sprintf("selector: {serviceAccounts: [a%d]}, escalation: {requestTimeout: 1m}, %s", i, usd("0")))
	}
	h.apply(policy)
	for range n / budgets {
		var all sync.WaitGroup
		for i := range budgets {
			all.Go(func() {
				if _, err := h.Reserve(h.Context(), payment(fmt.Sprint("a", i), "5")); err != nil {
					h.Error(err)
				}
			})
		}
		all.Wait()
		h.wait(2 * time.Minute)
	}
}

func TestRequestsThatTimedOutCrowdOutNothing(t *testing.T) {
	testenv.SkipIfShort(t, "several seconds")
	h := newHarness(t, "")
	h.timeOutRequests(10_500)
	h.restart()
	h.apply(h.yaml + approved("by-hand", "b0", "10"))
	h.expect(payment("a0", "5"), "admitted")
	if denial := h.spend(payment("a1", "5")).Denial; denial.Exception == "" {
		t.Errorf("no request was opened: %v", denial)
	}
}

func TestExceptionPastTheLimitSaysWhyItDoesNotPay(t *testing.T) {
	h := newHarness(t, top(usd("0")))
	req := &ledgerv1.SyncTenantRequest{Tenant: "ns"}
	for i := range tenant.DefaultCapacity.Exceptions + 1 {
		spec := `{"budget": "top", "amounts": [{"unit": "USD", "amount": "1"}], "validFor": "1h"}`
		req.Exceptions = append(req.Exceptions, &ledgerv1.Exception{Namespace: "ns", Name: fmt.Sprint("e", i), SpecJson: spec})
	}
	resp, err := h.SyncTenant(t.Context(), req)
	testenv.Check(t, err)
	statuses := resp.Tenant.Exceptions
	last := statuses[len(statuses)-1]
	if len(statuses) != tenant.DefaultCapacity.Exceptions+1 || last.Phase != "Invalid" || !strings.Contains(last.Message, "the limit") {
		t.Errorf("%d statuses, ending with %v", len(statuses), last)
	}
}

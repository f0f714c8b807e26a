package ledgerd

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"irbudget.dev/irbudget/internal/testenv"
)

func approved(name, budget, dollars string, more ...string) string {
	return testenv.Exception("ns", name, budget, dollars, strings.Join(append(more, "decision: Approved"), ", "))
}

func TestExceptionPaysInPlaceOfItsBudgetOnly(t *testing.T) {
	budgets := top(usd("100")) + child("team", usd("10"))
	h := newHarness(t, budgets+approved("extra", "team", "200"))
	if resp := h.spend(payment("a", "10")); resp.Exception != "" {
		t.Errorf("the budget had room: %v", resp)
	}
	if resp := h.spend(payment("a", "80")); resp.Exception != "ns/extra" {
		t.Errorf("got %v", resp)
	}
	h.expect(payment("a", "11"), "BudgetExceeded ns/team")
	status := h.sync("")
	root, team := status.Budgets[0].Limits[0], status.Budgets[1].Limits[0]
	if team.Committed != "10" || team.Approved != "80" || root.Committed != "90" || status.Exceptions[0].Used[0].Amount != "80" {
		t.Errorf("got %v", status)
	}
	h.apply(top(usd("100")) + child("team", "frozen: true, "+usd("10")) + approved("extra", "team", "200"))
	h.expect(payment("a", "1"), "BudgetFrozen ns/team")
}

func TestExceptionKeepsToItsTerms(t *testing.T) {
	h := newHarness(t, top(usd("0"))+approved("other-class", "top", "9", "classes: [mail]")+testenv.Exception("ns", "pending", "top", "9", "")+
		approved("two", "top", "9", "serviceAccounts: [a], maxEffects: 2")+approved("brief", "top", "9", "serviceAccounts: [b]"))
	h.expect(payment("c", "1"), "BudgetExceeded ns/top")
	for _, want := range []string{"admitted", "admitted", "BudgetExceeded ns/top"} {
		h.expect(payment("a", "1"), want)
	}
	h.expect(payment("b", "1"), "admitted")
	h.wait(time.Hour)
	h.crash()
	h.expect(payment("b", "1"), "BudgetExceeded ns/top")
}

func TestRecreatingAnExceptionRefillsAndUndoesNothing(t *testing.T) {
	budget := top(usd("0"))
	h := newHarness(t, budget+approved("extra", "top", "10"))
	recreate := func() {
		h.apply(budget)
		h.expect(payment("a", "1"), "BudgetExceeded ns/top")
		h.crash()
		h.apply(budget + approved("extra", "top", "10"))
	}
	h.expect(payment("a", "6"), "admitted")
	recreate()
	h.expect(payment("a", "5"), "BudgetExceeded ns/top")
	h.expect(payment("a", "1"), "admitted")
	h.apply(budget + testenv.Exception("ns", "extra", "top", "10", "decision: Revoked"))
	recreate()
	h.expect(payment("a", "1"), "BudgetExceeded ns/top")
}

// approveRequest does what the manager and a person would.
func (h *harness) approveRequest(id string) {
	h.Helper()
	for _, s := range h.sync("").Exceptions {
		if "ns/"+s.Exception.Name == id {
			h.apply(h.yaml + fmt.Sprintf("---\n{apiVersion: irbudget.dev/v1alpha1, kind: ExceptionAllocation, "+
				"metadata: {namespace: ns, name: %s}, spec: {decision: Approved, %s}\n",
				s.Exception.Name, s.Exception.SpecJson[1:]))
			return
		}
	}
	h.Fatalf("there is no request %q", id)
}

func TestThousandDenialsOpenAHandfulOfRequests(t *testing.T) {
	h := newHarness(t, top("escalation: {requestTimeout: 10m}, "+usd("0")))
	named := map[string]bool{}
	for i := range 1000 {
		h.wait(20 * time.Millisecond)
		named[h.spend(payment(fmt.Sprint("agent-", i), "5")).Denial.Exception] = true
	}
	if requests := h.sync("").Exceptions; len(requests) != 3 || len(named) != 3 || named[""] {
		t.Fatalf("%d requests, and denials named %v", len(requests), named)
	}
	h.approveRequest(h.spend(payment("agent-0", "5")).Denial.Exception)
	h.expect(payment("agent-0", "5"), "admitted")

	late := h.spend(payment("agent-999", "5")).Denial.Exception
	h.wait(11 * time.Minute)
	h.approveRequest(late)
	h.expect(payment("agent-999", "5"), "BudgetExceeded ns/top")
}

func TestAuthorityHasACapacity(t *testing.T) {
	h := newHarness(t, top("escalation: {rate: {effects: 6, per: 1h, burst: 2}, "+usd("10")+"}, "+usd("0"))+approved("extra", "top", "100"))
	h.expect(payment("a", "3"), "admitted")
	h.expect(payment("a", "3"), "admitted")
	h.crash()
	h.expect(payment("a", "3"), "BudgetExceeded ns/top")
	h.wait(20 * time.Minute)
	h.expect(payment("a", "5"), "BudgetExceeded ns/top")
	h.expect(payment("a", "4"), "admitted")
}

func TestClassThatNeedsAnException(t *testing.T) {
	yaml := strings.Replace(top(usd("100")), "charges:", "authority: Exception, charges:", 1)
	h := newHarness(t, yaml)
	h.expect(payment("a", "1"), "ExceptionRequired")
	h.apply(yaml + approved("extra", "top", "1"))
	h.expect(payment("a", "1"), "admitted")
}

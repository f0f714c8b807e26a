package ledgerd

import (
	"fmt"
	"strings"
	"testing"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
)

func team(parent string) string {
	return top("allowChildrenFrom: {}, "+usd("100")) + testenv.Budget("team", "top", parent+usd("10")+", perAgent: {"+usd("6")+"}")
}

func teamPayment(account, dollars string) *ledgerv1.ReserveRequest {
	return call(&ledgerv1.Agent{Namespace: "team", ServiceAccount: account}, valued("pay", "USD", dollars))
}

// Whichever write of a move fails, the namespace's balances arrive whole.
func TestBalancesFollowANamespaceBetweenTenants(t *testing.T) {
	for failing := range 10 {
		t.Run(fmt.Sprint(failing), func(t *testing.T) {
			h := newHarness(t, team(""))
			h.expect(teamPayment("a", "4"), "admitted")
			_, err := h.Reserve(t.Context(), teamPayment("a", "2"))
			testenv.Check(t, err)

			h.yaml = team("parent: {name: top, namespace: ns}, ")
			tenants, _, err := testenv.Policy(t, h.yaml).Encode()
			testenv.Check(t, err)
			var countdown func()
			writes := 0
			countdown = func() {
				writes++
				if writes <= failing/2 {
					h.disk.beforeWrite.Store(&countdown)
					return
				}
				h.disk.failBefore.Store(failing%2 == 0)
				h.disk.failAfter.Store(failing%2 == 1)
			}
			h.disk.beforeWrite.Store(&countdown)
			if _, err := h.SyncTenant(t.Context(), tenants["ns"]); err == nil {
				t.Fatal("the move has fewer writes than this test fails")
			}
			h.sync("")
			h.expect(teamPayment("a", "1"), "BudgetExceeded team/top")
			h.expect(teamPayment("b", "3"), "admitted")
			h.crash()
			if got := h.sync("").Budgets; got[0].Limits[0].Committed != "3" || got[1].Limits[0].Committed != "9" {
				t.Errorf("under the parent: %v", got)
			}

			h.apply(team(""))
			h.expect(teamPayment("b", "2"), "BudgetExceeded team/top")
		})
	}
}

const joined = "parent: {name: top, namespace: ns}, "

// expectTeam checks that the team's budget has committed an amount and reserves nothing, once it is in the tenant ns.
func (h *harness) expectTeam(committed string) {
	h.Helper()
	if got := h.sync("").Budgets[1].Limits[0]; got.Reserved != "0" || got.Committed != committed {
		h.Fatalf("got %v, want %s committed", got, committed)
	}
}

func TestReceiptsAndRetryKeysFollowANamespace(t *testing.T) {
	h := newHarness(t, team(""))
	refunded, settled := teamPayment("a", "3"), teamPayment("b", "1")
	h.spendWithReceipt(refunded)
	h.spendWithReceipt(settled)
	h.spend(withKey("done", teamPayment("a", "2")))
	h.start(withKey("in flight", teamPayment("c", "1")))

	h.apply(team(joined))
	h.crash()
	for _, retry := range []*ledgerv1.ReserveRequest{withKey("done", teamPayment("a", "2")), withKey("in flight", teamPayment("c", "1"))} {
		if !h.spend(retry).Retried {
			t.Errorf("the retry key %q is lost", retry.Retry.Key)
		}
	}
	h.expectTeam("7")
	h.refund(refunded, "2")
	_, err := h.Settle(
		t.Context(),
		&ledgerv1.SettleRequest{Namespace: "team", Settlements: []*ledgerv1.Settlement{{Receipt: settled.Id, Loss: "2"}}},
	)
	testenv.Check(t, err)
	h.expectTeam("6")
	h.expectCommitted("0") // The new parent never paid for these.

	// The first tenant still has a copy of the receipt, which must not be refunded again.
	h.apply(team(""))
	h.refund(refunded, "2")
	h.apply(team(joined))
	h.expectTeam("6")
}

func TestCapabilitiesAndHoldsAreReleasedWhenANamespaceMoves(t *testing.T) {
	h := newHarness(t, team(""))
	delegated, hold := delegation("a", "", "5"), teamPayment("b", "3")
	delegated.Agent.Namespace = "team"
	token := h.delegate(delegated, "")
	h.expect(paidBy(teamPayment("c", "1"), "", token), "admitted")
	_, err := h.Hold(t.Context(), &ledgerv1.HoldRequest{Id: hold.Id, Agent: hold.Agent, Effects: hold.Effects})
	testenv.Check(t, err)

	h.apply(team(joined))
	h.expectTeam("1")
	h.apply(team(""))
	h.expect(paidBy(teamPayment("c", "1"), "", token), "CapabilityInvalid")
}

func TestNamespaceDoesNotMoveBetweenTenantsWhoseTimesDiffer(t *testing.T) {
	h := newHarness(t, team(""))
	h.expect(teamPayment("a", "6"), "admitted")
	h.jump(year)
	h.repair(&ledgerv1.RepairRequest{Clock: true}) // Only the tenant ns takes the jump.

	tenants, _, err := testenv.Policy(t, team(joined)).Encode()
	testenv.Check(t, err)
	if _, err := h.SyncTenant(t.Context(), tenants["ns"]); !strings.Contains(fmt.Sprint(err), "keep different times") {
		t.Fatalf("the move gives %v", err)
	}
	h.jump(-year)
	h.repair(&ledgerv1.RepairRequest{Clock: true})
	h.apply(team(joined))
	h.expectTeam("6")
}

package ledgerd

import (
	"fmt"
	"testing"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/rig"
)

func team(parent string) string {
	return top("allowChildrenFrom: {}, "+usd("100")) + rig.Budget("team", "top", parent+usd("10")+", perAgent: {"+usd("6")+"}")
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
			rig.Check(t, err)

			h.yaml = team("parent: {name: top, namespace: ns}, ")
			tenants, _, err := rig.Policy(t, h.yaml).Encode()
			rig.Check(t, err)
			var countdown func()
			writes := 0
			countdown = func() {
				if writes++; writes <= failing/2 {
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

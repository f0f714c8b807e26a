package ledgerd

import (
	"strings"
	"testing"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
)

func TestOperatorListsAndRevokesCapabilities(t *testing.T) {
	h := newHarness(t, team(joined))
	root := h.delegate(delegation("a", "", "100"), "")
	narrowed := h.delegate(delegation("b", root, "10"), "")
	h.spend(paidBy(payment("c", "4"), "", narrowed))
	if denial := h.spend(payment("c", "1")).Denial; !strings.Contains(denial.GetMessage(), "capabilities have set 96 USD") {
		t.Errorf("a call beside the capabilities gets %v", denial)
	}

	listed, err := h.ListCapabilities(t.Context(), &ledgerv1.ListCapabilitiesRequest{})
	testenv.Check(t, err)
	views := listed.Capabilities
	if len(views) != 2 || views[0].Terms.Free[0].Amount != "96" || views[1].Parent != views[0].Id || views[1].Issuer.ServiceAccount != "b" {
		t.Fatalf("got %v", views)
	}
	h.expect(paidBy(payment("c", "1"), "", views[0].Id), "CapabilityInvalid")

	_, err = h.RevokeCapability(t.Context(), &ledgerv1.RevokeCapabilityRequest{Namespace: "team", Id: views[0].Id})
	if connect.CodeOf(err) != connect.CodeNotFound {
		t.Errorf("revoking from another namespace gives %v", err)
	}
	_, err = h.RevokeCapability(t.Context(), &ledgerv1.RevokeCapabilityRequest{Namespace: "ns", Id: views[0].Id, User: "pat"})
	testenv.Check(t, err)
	h.crash()
	h.expect(paidBy(payment("c", "1"), "", narrowed), "CapabilityInvalid")
	h.expect(payment("c", "96"), "admitted")
	if e := h.lastEvent("CapabilityEnded"); e.By != "pat" {
		t.Errorf("the journal has %v", e)
	}
}

func TestOperatorListsAndRevokesHolds(t *testing.T) {
	h := newHarness(t, team(joined))
	h.hold("a", "100")
	h.expect(payment("c", "1"), "BudgetExceeded ns/top")

	listed, err := h.ListHolds(t.Context(), &ledgerv1.ListHoldsRequest{Namespace: "ns"})
	testenv.Check(t, err)
	elsewhere, err := h.ListHolds(t.Context(), &ledgerv1.ListHoldsRequest{Namespace: "team"})
	testenv.Check(t, err)
	if len(listed.Holds) != 1 || listed.Holds[0].Charges[0].Amount != "100" || len(elsewhere.Holds) != 0 {
		t.Fatalf("got %v and %v", listed, elsewhere)
	}

	// An open call has an id of the same form, and must not be released like a hold.
	h.start(payment("c", "0"))
	openCall := h.lastEvent("Admitted").Key
	for _, req := range []*ledgerv1.RevokeHoldRequest{{Namespace: "team", Id: listed.Holds[0].Id}, {Namespace: "ns", Id: openCall}} {
		if _, err := h.RevokeHold(t.Context(), req); connect.CodeOf(err) != connect.CodeNotFound {
			t.Errorf("%v gives %v", req, err)
		}
	}
	_, err = h.RevokeHold(t.Context(), &ledgerv1.RevokeHoldRequest{Namespace: "ns", Id: listed.Holds[0].Id, User: "pat"})
	testenv.Check(t, err)
	h.crash()
	h.expect(payment("c", "100"), "admitted")
	if e := h.lastEvent("Cancelled"); e.By != "pat" || e.Key != listed.Holds[0].Id {
		t.Errorf("the journal has %v", e)
	}
}

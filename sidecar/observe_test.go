package sidecar_test

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/local"
	"irbudget.dev/irbudget/internal/testenv"
)

func (f *fleet) awaitRefusals(want ...string) {
	f.t.Helper()
	testenv.Eventually(f.t, func() error {
		resp, err := f.Client.GetTenant(f.t.Context(), &ledgerv1.GetTenantRequest{Tenant: "ns"})
		var got []string
		for _, r := range resp.GetRefusals() {
			got = append(got, fmt.Sprint(r.Count, " ", r.Code, " ", r.Method, r.Path, " forwarded=", r.Forwarded))
		}
		slices.Sort(got)
		if !slices.Equal(got, want) {
			return fmt.Errorf("the ledger has %q (%w)", got, err)
		}
		return nil
	})
}

func TestRefusalsAreRecordedWithoutSecrets(t *testing.T) {
	f := newFleet(t, testenv.Payments+hundred)
	tool := testenv.NewTool(t, nil)
	for _, token := range []string{"T024BE7LD", "xoxbQzKmPwLrTnVbHsJd"} {
		expect(t, f.a.Send("POST", tool.URL+"/v1/hooks/"+token+"?key=secret", "{}"), 403, "Unclassified")
	}
	f.awaitRefusals("2 Unclassified POST/v1/hooks/* forwarded=false")
}

func TestObservingBlocksNothing(t *testing.T) {
	frozen := testenv.Budget("ns", "top", "frozen: true, selector: {serviceAccounts: [a]}, "+testenv.USD("100"))
	f := newFleetWith(t, testenv.Payments+frozen, local.Config{Observe: true})
	tool := testenv.NewTool(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Upgrade") != "" {
			w.Header().Set("Connection", "Upgrade")
			w.Header().Set("Upgrade", "websocket")
			w.WriteHeader(http.StatusSwitchingProtocols)
			hangUp(w, r)
			return
		}
		body, _ := io.ReadAll(r.Body)
		_, _ = fmt.Fprint(w, r.RequestURI, " ", string(body))
	})
	for _, call := range [][2]string{{"/pay", `{"amount": 150}`}, {"/a/..//other", "{}"}, {"/pay", `{"amount": 1, "amount": 2}`}} {
		if reply := f.a.Send("POST", tool.URL+call[0], call[1]); reply.Body != call[0]+" "+call[1] {
			t.Errorf("%v arrived as %+v", call, reply)
		}
	}
	expect(t, f.b.Pay(tool.URL+"/pay", "7"), 200, "")
	expect(t, f.a.Send("GET", tool.URL, "", "Connection", "Upgrade", "Upgrade", "websocket"), 101, "")

	// The sidecar cannot verify this tool, and the agent trusts nothing else.
	private := testenv.NewTLSTool(t, nil)
	expect(t, f.a.Trusting(t, private.CA, true).Pay(private.URL+"/pay", "7"), 200, "")

	f.committed("150")
	f.awaitRefusals("1 ProtocolUnsupported GET/ forwarded=true", "1 RequestUnreadable POST/pay forwarded=true",
		"1 Unclassified  forwarded=true", "1 Unclassified POST/other forwarded=true")
}

func TestObservedCallIsCountedOnceTheLedgerIsBack(t *testing.T) {
	f := newFleetWith(t, testenv.Payments+hundred, local.Config{Observe: true})
	tool := testenv.NewTool(t, nil)
	var back, confirmed atomic.Bool
	agent := f.behind(true, func(_ string, deliver func() error) error {
		if !back.Load() {
			return errLost
		}
		defer confirmed.Store(true)
		return deliver()
	})
	expect(t, agent.Pay(tool.URL+"/pay", "7"), 200, "")
	back.Store(true)
	testenv.Eventually(t, func() error {
		if !confirmed.Load() {
			return io.ErrNoProgress
		}
		return nil
	})
	f.committed("7")
}

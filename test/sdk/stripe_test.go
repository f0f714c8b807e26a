package sdk_test

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stripe/stripe-go/v85"

	"irbudget.dev/irbudget/internal/podenv"
	"irbudget.dev/irbudget/internal/testenv"
)

type counting struct {
	http.RoundTripper
	sent atomic.Int64
}

func (c *counting) RoundTrip(r *http.Request) (*http.Response, error) {
	c.sent.Add(1)
	return c.RoundTripper.RoundTrip(r)
}

// TestStripe runs the shipped pack, pointed at a local server.
func TestStripe(t *testing.T) {
	var failures atomic.Int64
	api := testenv.NewTLSTool(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		switch amount := r.FormValue("amount"); {
		case failures.Add(-1) >= 0:
			http.Error(w, "upstream timed out", http.StatusInternalServerError)
		case r.FormValue("payment_method") == "pm_declined":
			w.WriteHeader(http.StatusPaymentRequired)
			_, _ = fmt.Fprint(w, `{"error": {"type": "card_error", "code": "card_declined"}}`)
		default:
			_, _ = fmt.Fprintf(w, `{"id": "%s_%s", "amount": %[2]s, "status": "succeeded"}`, filepath.Base(r.URL.Path), amount)
		}
	})
	pack, err := os.ReadFile(filepath.Join(testenv.Root(t), "config/samples/stripe.yaml"))
	testenv.Check(t, err)
	fleet := start(t, strings.ReplaceAll(string(pack), "api.stripe.com", "127.0.0.1")+
		testenv.Budget("ns", "top", "limits: [{unit: USD, amount: 1000, window: 24h}, {unit: JPY, amount: 500, window: 24h}]"), api.CA)
	bundle, err := os.ReadFile(filepath.Join(fleet.TrustDir, podenv.Bundle))
	testenv.Check(t, err)
	transport := &counting{RoundTripper: testenv.NewAgent(t, fleet.Agents[0].Address).Trusting(t, bundle, true).Transport}
	client := stripe.NewClient("sk_test_local", stripe.WithBackends(stripe.NewBackendsWithConfig(&stripe.BackendConfig{
		URL: &api.URL, HTTPClient: &http.Client{Transport: transport}, MaxNetworkRetries: new(int64(3)), LeveledLogger: &stripe.LeveledLogger{},
	})))
	payout := func(minor int64, currency string) error {
		params := &stripe.PayoutCreateParams{Amount: &minor, Currency: &currency, Metadata: map[string]string{"run": "7"}}
		_, err := client.V1Payouts.Create(t.Context(), params)
		return err
	}
	committed := func(dollars string) {
		t.Helper()
		testenv.AwaitSettled(t, fleet.Client, "ns", dollars)
	}

	failures.Store(2)
	testenv.Check(t, payout(60025, "usd"))
	committed("600.25")
	if api.Arrived() != 3 {
		t.Errorf("the SDK made %d attempts, want 3", api.Arrived())
	}

	before := transport.sent.Load()
	refusal, _ := errors.AsType[*stripe.Error](payout(50000, "usd"))
	attempts := transport.sent.Load() - before
	if refusal == nil || refusal.Code != "BudgetExceeded" || !strings.Contains(refusal.Msg, "399.75 free") || attempts != 1 {
		t.Errorf("after %d attempts, the denial is %v", attempts, refusal)
	}
	testenv.Check(t, payout(500, "jpy"))
	if payout(1, "jpy") == nil {
		t.Error("yen were taken for a minor unit")
	}

	_, err = client.V1PaymentIntents.Create(t.Context(), &stripe.PaymentIntentCreateParams{
		Amount: new(int64(10000)), Currency: new("usd"), PaymentMethod: new("pm_declined"),
	})
	if declined, _ := errors.AsType[*stripe.Error](err); declined == nil || declined.Code != stripe.ErrorCodeCardDeclined {
		t.Errorf("a declined card: %v", err)
	}
	committed("600.25")

	transfer, err := client.V1Transfers.Create(t.Context(), &stripe.TransferCreateParams{
		Amount: new(int64(10000)), Currency: new("usd"), Destination: new("acct_1"),
	})
	testenv.Check(t, err)
	committed("652.320298")
	_, err = client.V1TransferReversals.Create(t.Context(), &stripe.TransferReversalCreateParams{ID: &transfer.ID, Amount: new(int64(9000))})
	testenv.Check(t, err)
	committed("610.25")
}

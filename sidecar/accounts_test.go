package sidecar_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"connectrpc.com/connect"
	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/sidecar"
)

func TestParallelCallsToASlowToolStopAtTheLimit(t *testing.T) {
	f := newFleet(t, testenv.Payments+hundred)
	release := make(chan struct{})
	// The tool answers nobody until every call has been decided.
	tool := testenv.NewTool(t, func(http.ResponseWriter, *http.Request) { <-release })
	var denied atomic.Int64
	go func() {
		for int(denied.Load())+tool.Arrived() < 50 {
			time.Sleep(time.Millisecond)
		}
		close(release)
	}()
	statuses := testenv.Together(50, func(i int) testenv.Reply {
		defer denied.Add(1)
		return []testenv.Agent{f.a, f.b}[i%2].Pay(tool.URL+"/pay", "10")
	})
	if tool.Arrived() != 10 || !maps.Equal(statuses, map[int]int{200: 10, 403: 40}) {
		t.Errorf("%d calls arrived, and the replies were %v", tool.Arrived(), statuses)
	}
	f.committed("100")
}

func TestGreedyAgentLeavesRoomForItsSibling(t *testing.T) {
	const limits = "limits: [{unit: USD, amount: 100, window: 1h}], perAgent: {limits: [{unit: USD, amount: 10, window: 1h}]}"
	f := newFleet(t, testenv.Payments+testenv.Budget("ns", "top", limits))
	tool := testenv.NewTool(t, nil)
	testenv.Together(50, func(int) testenv.Reply { return f.a.Pay(tool.URL+"/pay", "10") })
	f.committed("10")
	if reply := f.a.Pay(tool.URL+"/pay", "10"); reply.Error["agent"] != "serviceaccount/ns/a" {
		t.Errorf("the denial does not name the share: %s", reply.Body)
	}
	expect(t, f.b.Pay(tool.URL+"/pay", "10"), 200, "")
}

func TestBadAmountsAreDeniedAndChangeNothing(t *testing.T) {
	f := newFleet(t, testenv.Payments+hundred)
	tool := testenv.NewTool(t, nil)
	for amount, code := range map[string]string{
		`-5`: "ValueInvalid", `"NaN"`: "ValueInvalid", `"19.5%"`: "ValueInvalid", `"AMOUNT_HERE"`: "ValueInvalid",
		`1e400`: "ValueTooLarge", `9223372036854775808`: "ValueTooLarge", `null`: "ValueAbsent",
	} {
		expect(t, f.a.Pay(tool.URL+"/pay", amount), 403, code)
	}
	expect(t, f.a.Send("POST", tool.URL+"/pay", `{}`), 403, "ValueAbsent")
	f.committed("0")
	if tool.Arrived() != 0 {
		t.Errorf("%d calls arrived", tool.Arrived())
	}
}

func TestOddAmountsArePriced(t *testing.T) {
	f := newFleet(t, hundred+testenv.Class("pay", `reversibility: Compensatable, match: [{http: {hosts: [127.0.0.1]}}],
  charges: [{unit: USD, value: args.amount, ifAbsent: 30, recovery: {fixed: 0.3333}}]`))
	tool := testenv.NewTool(t, nil)
	for _, step := range [][2]string{
		{`{"amount": "12.50"}`, "8.33375"},
		{`{"amount": 0}`, "8.33375"},
		{`{"amount": 0.005}`, "8.337084"}, // 0.0033335 rounds up
		{`{}`, "28.338084"},
	} {
		expect(t, f.a.Send("POST", tool.URL, step[0]), 200, "")
		f.committed(step[1])
	}
}

var errLost = connect.NewError(connect.CodeUnavailable, errors.New("the connection was lost"))

// interceptor stands between a sidecar and the ledger. deliver sends the call on.
type interceptor func(method string, deliver func() error) error

type intercepted struct {
	sidecar.Ledger
	agent     *ledgerv1.Agent
	intercept interceptor
}

func (l intercepted) Reserve(ctx context.Context, req *ledgerv1.ReserveRequest) (resp *ledgerv1.ReserveResponse, err error) {
	err = l.intercept("Reserve", func() error {
		resp, err = l.Ledger.Reserve(ctx, req)
		return err
	})
	return resp, err
}

func (l intercepted) Confirm(ctx context.Context, req *ledgerv1.ConfirmRequest) (*ledgerv1.ConfirmResponse, error) {
	return nil, l.intercept("Confirm", func() error {
		_, err := l.Ledger.Confirm(ctx, req)
		return err
	})
}

func (l intercepted) Cancel(ctx context.Context, req *ledgerv1.CancelRequest) (*ledgerv1.CancelResponse, error) {
	return nil, l.intercept("Cancel", func() error {
		_, err := l.Ledger.Cancel(ctx, req)
		return err
	})
}

// WatchClasses says who is watching, as a pod's token would.
func (l intercepted) WatchClasses(
	ctx context.Context, req *ledgerv1.WatchClassesRequest,
) (*connect.ServerStreamForClient[ledgerv1.WatchClassesResponse], error) {
	req.Agent = l.agent
	return l.Ledger.WatchClasses(ctx, req)
}

// behind starts a third sidecar, whose calls to the ledger are intercepted.
func (f *fleet) behind(observe bool, intercept interceptor) testenv.Agent {
	ledger := intercepted{f.Client, f.Agents[0].Agent, intercept}
	classes := sidecar.WatchClasses(f.t.Context(), ledger, logr.Discard())
	<-classes.Loaded()
	trust, err := sidecar.LoadTrust(f.t.TempDir(), f.t.TempDir(), nil)
	testenv.Check(f.t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(f.t, err)
	proxy := sidecar.New(sidecar.Config{Agent: ledger.agent, Ledger: ledger, Classes: classes, Trust: trust, Observe: observe})
	go func() { _ = proxy.Serve(listener) }()
	f.t.Cleanup(func() { _ = proxy.Shutdown(f.t.Context()) }) // the context has ended, so this waits for nothing
	return testenv.NewAgent(f.t, listener.Addr().String())
}

func TestLostRepliesMakeOneReservationAndOneSettlement(t *testing.T) {
	f := newFleet(t, testenv.Payments+hundred)
	var mu sync.Mutex
	attempts := map[string]int{}
	agent := f.behind(false, func(method string, deliver func() error) error {
		mu.Lock()
		defer mu.Unlock()
		attempts[method]++
		if attempts[method]%2 == 0 {
			return deliver()
		}
		return errors.Join(deliver(), errLost)
	})
	tool := testenv.NewTool(t, nil)
	refusing := testenv.NewTool(t, http.NotFound)
	expect(t, agent.Pay(tool.URL+"/pay", "10"), 200, "")
	expect(t, agent.Pay(refusing.URL+"/pay", "20"), 404, "")
	testenv.Eventually(t, func() error {
		mu.Lock()
		defer mu.Unlock()
		if !maps.Equal(attempts, map[string]int{"Reserve": 4, "Confirm": 2, "Cancel": 2}) {
			return fmt.Errorf("the attempts are %v", attempts)
		}
		return nil
	})
	f.committed("10")
	if tool.Arrived() != 1 {
		t.Errorf("%d calls arrived", tool.Arrived())
	}
}

func TestWithoutTheLedgerOnlyFreeCallsGoOn(t *testing.T) {
	testenv.SkipIfShort(t, "several seconds")
	f := newFleet(t, testenv.Payments+hundred)
	tool := testenv.NewTool(t, nil)
	var healed atomic.Bool
	// The reserve takes effect, but the sidecar never hears so, and cannot cancel it yet.
	agent := f.behind(false, func(method string, deliver func() error) error {
		if healed.Load() {
			return deliver()
		}
		if method == "Reserve" {
			_ = deliver()
		}
		return errLost
	})
	expect(t, agent.Pay(tool.URL+"/pay", "100"), 503, "LedgerUnavailable")
	expect(t, agent.Send("GET", tool.URL, ""), 200, "")
	expect(t, f.b.Pay(tool.URL+"/pay", "1"), 403, "BudgetExceeded")
	healed.Store(true)
	f.committed("0")
	if tool.Arrived() != 1 {
		t.Errorf("%d calls arrived", tool.Arrived())
	}
}

func TestAdvisoryBudgetGoesOnUpToItsCapAndReconciles(t *testing.T) {
	testenv.SkipIfShort(t, "several seconds")
	f := newFleet(t, testenv.Payments+testenv.Budget("ns", "top", testenv.USD("100")+", advisory: {perPod: [{unit: USD, amount: 30}]}"))
	tool := testenv.NewTool(t, nil)
	refusing := testenv.NewTool(t, http.NotFound)
	var away atomic.Bool
	agent := f.behind(false, func(_ string, deliver func() error) error {
		if away.Load() {
			return errLost
		}
		return deliver()
	})
	expect(t, agent.Pay(tool.URL+"/pay", "90"), 200, "")
	away.Store(true)
	expect(t, agent.Pay(tool.URL+"/pay", "20"), 200, "")
	expect(t, agent.Pay(refusing.URL+"/pay", "10"), 404, "")
	expect(t, agent.Pay(tool.URL+"/pay", "7"), 200, "")
	if reply := agent.Pay(tool.URL+"/pay", "4"); reply.Status != 503 || !strings.Contains(reply.Body, "only 3 of this pod's 30 USD") {
		t.Errorf("past the cap: %+v", reply)
	}
	away.Store(false)
	testenv.Eventually(t, func() error {
		if reply := f.b.Pay(tool.URL+"/pay", "101"); reply.Error["free"] != "0" {
			return errors.New(reply.Body)
		}
		resp, err := f.Client.GetTenant(t.Context(), &ledgerv1.GetTenantRequest{Tenant: "ns"})
		if err == nil && resp.Tenant.Budgets[0].Limits[0].Committed != "117" {
			err = fmt.Errorf("the balance is %v", resp.Tenant.Budgets[0])
		}
		return err
	})

	expect(t, agent.Pay(tool.URL+"/pay", "1"), 403, "BudgetExceeded")
	away.Store(true)
	if reply := agent.Pay(tool.URL+"/pay", "1"); !strings.Contains(reply.Body, "last answer was a denial") || tool.Arrived() != 3 {
		t.Errorf("after a denial: %+v, and %d calls arrived", reply, tool.Arrived())
	}
}

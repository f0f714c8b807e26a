package sidecar_test

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-logr/logr"

	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/rig"
	"irbudget.dev/irbudget/sidecar"
)

func TestParallelCallsToASlowToolStopAtTheLimit(t *testing.T) {
	f, release := newFleet(t, rig.Payments+hundred), make(chan struct{})
	// The tool answers nobody until every call has been decided.
	tool := rig.NewTool(t, func(http.ResponseWriter, *http.Request) { <-release })
	var denied atomic.Int64
	go func() {
		for int(denied.Load())+tool.Arrived() < 50 {
			time.Sleep(time.Millisecond)
		}
		close(release)
	}()
	statuses := rig.Together(50, func(i int) rig.Reply {
		defer denied.Add(1)
		return []rig.Agent{f.a, f.b}[i%2].Pay(tool.URL+"/pay", "10")
	})
	if tool.Arrived() != 10 || !maps.Equal(statuses, map[int]int{200: 10, 403: 40}) {
		t.Errorf("%d calls arrived, and the replies were %v", tool.Arrived(), statuses)
	}
	f.committed("100")
}

func TestGreedyAgentLeavesRoomForItsSibling(t *testing.T) {
	f := newFleet(t, rig.Payments+rig.Budget("ns", "top", "limits: [{unit: USD, amount: 100, window: 1h}], perAgent: {limits: [{unit: USD, amount: 10, window: 1h}]}"))
	tool := rig.NewTool(t, nil)
	rig.Together(50, func(int) rig.Reply { return f.a.Pay(tool.URL+"/pay", "10") })
	f.committed("10")
	if reply := f.a.Pay(tool.URL+"/pay", "10"); reply.Error["agent"] != "serviceaccount/ns/a" {
		t.Errorf("the denial does not name the share: %s", reply.Body)
	}
	expect(t, f.b.Pay(tool.URL+"/pay", "10"), 200, "")
}

func TestBadAmountsAreDeniedAndChangeNothing(t *testing.T) {
	f, tool := newFleet(t, rig.Payments+hundred), rig.NewTool(t, nil)
	for amount, code := range map[string]string{
		`-5`: "ValueInvalid", `"NaN"`: "ValueInvalid", `"19.5%"`: "ValueInvalid", `"AMOUNT_HERE"`: "ValueInvalid",
		`1e400`: "ValueTooLarge", `9223372036854775808`: "ValueTooLarge", `null`: "ValueAbsent",
	} {
		expect(t, f.a.Pay(tool.URL+"/pay", amount), 403, code)
	}
	expect(t, f.a.Send("POST", tool.URL+"/pay", `{}`), 403, "ValueAbsent")
	if f.committed("0"); tool.Arrived() != 0 {
		t.Errorf("%d calls arrived", tool.Arrived())
	}
}

func TestOddAmountsArePriced(t *testing.T) {
	f := newFleet(t, hundred+rig.Class("pay", `reversibility: Compensatable, match: [{http: {hosts: [127.0.0.1]}}],
  charges: [{unit: USD, value: args.amount, ifAbsent: 30, recovery: {fixed: 0.3333}}]`))
	tool := rig.NewTool(t, nil)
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

// behind puts a third sidecar behind a proxy to the ledger, which intercept may take over.
func (f *fleet) behind(observe bool, intercept func(w http.ResponseWriter, r *http.Request, ledger http.Handler)) rig.Agent {
	direct := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: f.Admin})
	middle := rig.NewTool(f.t, func(w http.ResponseWriter, r *http.Request) { intercept(w, r, direct) })
	ledger, err := ledgerclient.New(ledgerclient.Config{URL: middle.URL})
	rig.Check(f.t, err)
	classes := sidecar.WatchClasses(f.t.Context(), f.Client, logr.Discard())
	<-classes.Loaded()
	trust, errTrust := sidecar.LoadTrust(f.t.TempDir(), f.t.TempDir(), nil)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Check(f.t, errors.Join(errTrust, err))
	proxy := sidecar.New(sidecar.Config{Agent: f.Agents[0].Agent, Ledger: ledger, Classes: classes, Trust: trust, Observe: observe})
	go func() { _ = proxy.Serve(listener) }()
	f.t.Cleanup(func() { _ = proxy.Shutdown(f.t.Context()) }) // the context has ended, so this waits for nothing
	return rig.NewAgent(f.t, listener.Addr().String())
}

func TestLostRepliesMakeOneReservationAndOneSettlement(t *testing.T) {
	f := newFleet(t, rig.Payments+hundred)
	var mu sync.Mutex
	attempts := map[string]int{}
	agent := f.behind(false, func(w http.ResponseWriter, r *http.Request, ledger http.Handler) {
		mu.Lock()
		defer mu.Unlock()
		if attempts[r.URL.Path]++; attempts[r.URL.Path]%2 == 0 {
			ledger.ServeHTTP(w, r)
			return
		}
		ledger.ServeHTTP(httptest.NewRecorder(), r)
		hangUp(w, r)
	})
	tool, refusing := rig.NewTool(t, nil), rig.NewTool(t, http.NotFound)
	expect(t, agent.Pay(tool.URL+"/pay", "10"), 200, "")
	expect(t, agent.Pay(refusing.URL+"/pay", "20"), 404, "")
	rig.Eventually(t, func() error {
		mu.Lock()
		defer mu.Unlock()
		const service = "/irbudget.ledger.v1.LedgerService/"
		if !maps.Equal(attempts, map[string]int{service + "Reserve": 4, service + "Confirm": 2, service + "Cancel": 2}) {
			return fmt.Errorf("the attempts are %v", attempts)
		}
		return nil
	})
	if f.committed("10"); tool.Arrived() != 1 {
		t.Errorf("%d calls arrived", tool.Arrived())
	}
}

func TestWithoutTheLedgerOnlyFreeCallsGoOn(t *testing.T) {
	f, tool := newFleet(t, rig.Payments+hundred), rig.NewTool(t, nil)
	var healed atomic.Bool
	// The reserve takes effect, but the sidecar never hears so, and cannot cancel it yet.
	agent := f.behind(false, func(w http.ResponseWriter, r *http.Request, ledger http.Handler) {
		if healed.Load() {
			ledger.ServeHTTP(w, r)
			return
		}
		if r.URL.Path == "/irbudget.ledger.v1.LedgerService/Reserve" {
			ledger.ServeHTTP(httptest.NewRecorder(), r)
		}
		hangUp(w, r)
	})
	expect(t, agent.Pay(tool.URL+"/pay", "100"), 503, "LedgerUnavailable")
	expect(t, agent.Send("GET", tool.URL, ""), 200, "")
	expect(t, f.b.Pay(tool.URL+"/pay", "1"), 403, "BudgetExceeded")
	healed.Store(true)
	if f.committed("0"); tool.Arrived() != 1 {
		t.Errorf("%d calls arrived", tool.Arrived())
	}
}

package bench_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"testing"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/local"
	"irbudget.dev/irbudget/internal/rig"
)

func BenchmarkProxy(b *testing.B) {
	agents := []local.Agent{{Agent: &ledgerv1.Agent{Namespace: "ns", ServiceAccount: "a"}, Address: "127.0.0.1:0"}}
	fleet, err := local.Start(b.Context(), local.Config{Data: b.TempDir(), Admin: "127.0.0.1:0", Agents: agents}, rig.Policy(b, threeLevels))
	rig.Check(b, err)
	defer fleet.Close()
	bare := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(*httputil.ProxyRequest) {}, Transport: &http.Transport{}})
	defer bare.Close()
	tool := rig.NewTool(b, nil).URL
	through := func(proxy, method, body string) func() error {
		agent := rig.NewAgent(b, proxy)
		return func() error {
			if reply := agent.Send(method, tool+"/pay", body); reply.Status != http.StatusOK {
				return errors.New(reply.Body)
			}
			return nil
		}
	}
	free := latencies(b, through(fleet.Agents[0].Address, "GET", ""), through(bare.Listener.Addr().String(), "GET", ""))
	charged := latencies(b, through(fleet.Agents[0].Address, "POST", `{"amount": 1}`))[0]
	b.ReportMetric(quantile(free[0], 0.5), "µs/free")
	b.ReportMetric(quantile(charged, 0.5), "µs/charged")
	b.ReportMetric(quantile(charged, 0.99), "µs/charged-p99")
	b.ReportMetric(quantile(free[0], 0.5)/quantile(free[1], 0.5), "proxy-vs-reverseproxy")
}

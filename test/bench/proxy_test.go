package bench_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"path/filepath"
	"strings"
	"testing"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/local"
	"irbudget.dev/irbudget/internal/testenv"
)

// startProxy returns the address of a sidecar, which has a ledger of its own.
func startProxy(b *testing.B, policy string) string {
	agents := []local.Agent{{Agent: &ledgerv1.Agent{Namespace: "ns", ServiceAccount: "a"}, Address: "127.0.0.1:0"}}
	fleet, err := local.Start(b.Context(), local.Config{Data: b.TempDir(), Admin: "127.0.0.1:0", Agents: agents}, testenv.Policy(b, policy))
	testenv.Check(b, err)
	b.Cleanup(func() { testenv.Check(b, fleet.Close()) })
	return fleet.Agents[0].Address
}

// through returns a function that calls the tool through a proxy. A POST is charged, and a GET is free.
func through(b *testing.B, proxy, method, tool string) func() error {
	agent := testenv.NewAgent(b, proxy)
	body := ""
	if method == http.MethodPost {
		body = `{"amount": 1}`
	}
	return func() error {
		if reply := agent.Send(method, tool+"/pay", body); reply.Status != http.StatusOK {
			return errors.New(reply.Body)
		}
		return nil
	}
}

const nginxConfig = `daemon off; master_process off; pid nginx.pid; events {}
http {
  access_log off;
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
  upstream tool { server %s; keepalive 4; }
  server { listen %s; location / { proxy_pass http://tool; proxy_http_version 1.1; proxy_set_header Connection ""; } }
}`

func startNginx(b *testing.B, tool string) string {
	dir := b.TempDir()
	address := testenv.FreeAddress(b)
	config := fmt.Appendf(nil, nginxConfig, strings.TrimPrefix(tool, "http://"), address)
	testenv.Check(b, os.WriteFile(filepath.Join(dir, "nginx.conf"), config, 0o600))
	testenv.Start(b, testenv.Need(b, "nginx", "install the package nginx-light"), "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	testenv.Eventually(b, through(b, address, http.MethodGet, tool))
	return address
}

func BenchmarkProxy(b *testing.B) {
	bare := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(*httputil.ProxyRequest) {}, Transport: &http.Transport{}})
	defer bare.Close()
	tool := testenv.NewTool(b, nil).URL
	ours := startProxy(b, threeLevels)
	free := latencies(b, through(b, ours, http.MethodGet, tool), through(b, bare.Listener.Addr().String(), http.MethodGet, tool))
	nginx := latencies(b, through(b, ours, http.MethodGet, tool), through(b, startNginx(b, tool), http.MethodGet, tool))
	charged := latencies(b, through(b, ours, http.MethodPost, tool))[0]
	b.ReportMetric(quantile(free[0], 0.5), "µs/free")
	b.ReportMetric(quantile(charged, 0.5), "µs/charged")
	b.ReportMetric(quantile(charged, 0.99), "µs/charged-p99")
	b.ReportMetric(quantile(free[0], 0.5)/quantile(free[1], 0.5), "proxy-vs-reverseproxy")
	b.ReportMetric(quantile(nginx[0], 0.5)/quantile(nginx[1], 0.5), "proxy-vs-nginx")
}

package local_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"

	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/protobuf/proto"

	"irbudget.dev/irbudget/internal/testenv"
)

// startPrometheus scrapes a ledger and loads the alerts. It returns a function that waits until a query has a result.
func (w *workspace) startPrometheus(ledger string) (awaitSeries func(query string)) {
	prometheus := testenv.Need(w, "prometheus", "install the package prometheus")
	alerts := filepath.Join(testenv.Root(w), "charts/irbudget/files/alerts.yaml")
	address := testenv.FreeAddress(w)
	config := w.file("prometheus.yaml", fmt.Sprintf(`{global: {scrape_interval: 500ms, evaluation_interval: 500ms}, rule_files: [%q],
  scrape_configs: [{job_name: irbudget, static_configs: [{targets: [%q]}]}]}`, alerts, ledger))
	testenv.Start(w, prometheus, "--config.file", config, "--storage.tsdb.path", w.TempDir(), "--web.listen-address", address)
	return func(query string) {
		testenv.Eventually(w, func() error {
			reply := testenv.Agent{Client: http.DefaultClient}.Send("GET", "http://"+address+"/api/v1/query?query="+url.QueryEscape(query), "")
			if !strings.Contains(reply.Body, `"value"`) {
				return fmt.Errorf("%s gives %s", query, reply.Body)
			}
			return nil
		})
	}
}

// A real Prometheus scrapes a ledger, loads the alerts, and answers each query of the Grafana dashboard.
func testPrometheus(w *workspace) {
	_, agent, ledger := w.start()
	awaitSeries := w.startPrometheus(ledger.Addresses[0])
	files := filepath.Join(testenv.Root(w), "charts/irbudget/files")
	tool := testenv.NewTool(w, nil).URL
	agent.Pay(tool+"/pay", "9.5")
	agent.Pay(tool+"/pay", "1")
	agent.Send("DELETE", tool, "")

	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	content, err := os.ReadFile(filepath.Join(files, "grafana.json"))
	testenv.Check(w, err)
	testenv.Check(w, json.Unmarshal(content, &dashboard))
	queries := []string{
		`ALERTS{alertname="IrbudgetBudgetNearlySpent", budget="ns/top"}`,
		`irbudget_budget_committed == 9.5`,
		`irbudget_decisions_total{code="BudgetExceeded"} == 1`,
	}
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, strings.NewReplacer("$tenant", ".*", "$__rate_interval", "1m").Replace(target.Expr))
		}
	}
	alerts, err := os.ReadFile(filepath.Join(files, "alerts.yaml"))
	testenv.Check(w, err)
	metricsInAlerts := regexp.MustCompile(`irbudget_\w+`).FindAllString(string(alerts), -1)
	queries = append(queries, metricsInAlerts...)
	for _, query := range queries {
		awaitSeries(query)
	}
}

func testSpansAndLogs(w *workspace) {
	const trace, parent, secret = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7", "hunter2secret99"
	var mu sync.Mutex
	var spans []string
	receiver := testenv.NewTool(w, func(_ http.ResponseWriter, r *http.Request) {
		var req collector.ExportTraceServiceRequest
		if body, err := io.ReadAll(r.Body); err != nil || proto.Unmarshal(body, &req) != nil {
			w.Errorf("the export cannot be read: %v", err)
		}
		mu.Lock()
		defer mu.Unlock()
		for _, span := range req.ResourceSpans[0].ScopeSpans[0].Spans {
			spans = append(spans, fmt.Sprintf("%x %x %v %v", span.TraceId, span.ParentSpanId, span.Status.Code, span.Attributes))
		}
	})
	w.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", receiver.URL)
	p, agent, ledger := w.start()
	tool := testenv.NewTool(w, nil).URL
	traceparent := "00-" + trace + "-" + parent + "-01"
	payment := `{"amount": 6, "card": "` + secret + `"}`
	agent.Send("POST", tool+"/pay?key="+secret, payment, "Traceparent", traceparent, "Authorization", "Bearer "+secret)
	params := `{"name": "pay", "arguments": {"amount": 6}, "_meta": {"traceparent": "` + traceparent + `"}}`
	agent.Send("POST", tool+"/mcp", `{"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": `+params+`}`)
	agent.Send("POST", tool+"/pay", `{"amount": 1}`, "Traceparent", "nonsense")
	agent.Send("POST", tool+"/hooks/"+secret+"?key="+secret, `{"amount": "`+secret+`"}`, "Authorization", "Bearer "+secret)
	agent.Pay(tool+"/pay", `"`+secret+`"`)
	verb := w.withAdmin(ledger.Addresses[0])
	verb(0, `^.*Admitted.*\n.*Denied.*\n$`, "audit", "--call", trace)
	testenv.Start(w, w.binary, "audit", "-f", "--admin", ledger.Addresses[0]).Await(w, "ValueInvalid")
	journal := verb(0, "Unclassified", "audit", "-o", "json")

	testenv.Check(w, p.Stop())
	mu.Lock()
	defer mu.Unlock()
	all := strings.Join(spans, "\n")
	admitted := trace + " " + parent + ` STATUS_CODE_UNSET .*"6 USD".*`
	denied := trace + " " + parent + ` STATUS_CODE_ERROR .*BudgetExceeded.*`
	if !regexp.MustCompile("^" + admitted + "\n" + denied + "$").MatchString(all) {
		w.Errorf("the spans are:\n%s", all)
	}
	if seen := all + journal + p.Output(); strings.Contains(seen, secret) {
		w.Errorf("the secret is in:\n%s", seen)
	}
}

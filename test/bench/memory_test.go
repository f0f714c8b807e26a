package bench_test

import (
	"context"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/podenv"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd"
	"irbudget.dev/irbudget/ledgerd/store"
)

// The real sidecar has 200 classes, and makes 3,000 charged calls and as many free ones.
func BenchmarkSidecarMemory(b *testing.B) {
	st, err := store.OpenPebble(b.TempDir(), logr.Discard())
	testenv.Check(b, err)
	defer st.Close()
	server, err := ledgerd.Open(b.Context(), st, ledgerd.Options{Authenticate: func(context.Context, string) (*ledgerd.Identity, error) {
		return &ledgerd.Identity{Agent: &ledgerv1.Agent{Namespace: "ns", ServiceAccount: "a"}}, nil
	}})
	testenv.Check(b, err)
	defer server.Close()
	applyPolicy(b, server, manyClasses(200))
	ledger := testenv.NewTLSTool(b, server.Handler().ServeHTTP)
	root := b.TempDir()
	testenv.Check(b, os.MkdirAll(filepath.Join(root, podenv.IdentityDir), 0o700))
	testenv.Check(b, os.WriteFile(filepath.Join(root, podenv.IdentityDir, "token"), []byte("token"), 0o600))
	program := filepath.Join(testenv.Build(b, "sidecar"), "sidecar")
	cmd := exec.Command(program, "--root", root, "--listen", "127.0.0.1:0", "--health-listen", "127.0.0.1:0", "--ledger", ledger.URL)
	cmd.Env = []string{podenv.LedgerCAVariable + "=" + string(ledger.CA)}
	sidecar := testenv.StartCommand(b, cmd)
	sidecar.Await(b, "Classes loaded")
	address := sidecar.Await(b, `"address":"([^"]+)"`)[1]
	tool := testenv.NewTool(b, nil).URL
	latencies(b, through(b, address, http.MethodPost, tool), through(b, address, http.MethodGet, tool))
	b.ReportMetric(sidecar.MiB(b, "VmHWM"), "peak-MiB")
	b.ReportMetric(sidecar.MiB(b, "RssAnon"), "private-MiB")
}

// Each agent has an account, a line and a watch, here without TLS.
func BenchmarkLedgerMemory(b *testing.B) {
	const agents = 4000
	l := startLedger(b, "")
	before := l.process.MiB(b, "RssAnon")
	for agent := range agents {
		client, err := ledgerclient.New(ledgerclient.Config{URL: l.url})
		testenv.Check(b, err)
		_, err = client.Reserve(b.Context(), payment("ns", agent))
		testenv.Check(b, err)
		_, err = client.WatchClasses(b.Context(), &ledgerv1.WatchClassesRequest{})
		testenv.Check(b, err)
		l.clients = append(l.clients, client)
	}
	b.ReportMetric((l.process.MiB(b, "RssAnon")-before)*1024/agents, "KiB/agent")
	runtime.KeepAlive(l.clients)
}

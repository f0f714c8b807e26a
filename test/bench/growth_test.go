package bench_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd"
	"irbudget.dev/irbudget/ledgerd/store"
)

func BenchmarkAgents(b *testing.B) {
	spread := func(agents int) func(int) error {
		l, next := startLedger(b, ""), new(atomic.Int64)
		return func(client int) error { return l.reserveAs(client, "ns", int(next.Add(1))%agents) }
	}
	perSecond := rates(b, spread(1000), spread(10_000))
	b.ReportMetric(perSecond[0]/perSecond[1], "10k-vs-1k-agents")
}

// manyClasses are all on the tool's host, which is the worst case.
func manyClasses(n int) string {
	var yaml strings.Builder
	for i := range n - 2 {
		yaml.WriteString(testenv.Class(fmt.Sprint("class-", i), fmt.Sprintf(`reversibility: Compensatable,
  match: [{http: {hosts: [127.0.0.1], methods: [POST], path: "/v1/things-%d/{id}"}, when: args.kind != "test-%[1]d"}],
  charges: [{unit: USD, value: args.price * args.count + %[1]d, recovery: {beta: {alpha: 6, beta: 2}}}]`, i)))
	}
	return yaml.String() + threeLevels
}

func BenchmarkClasses(b *testing.B) {
	tool, few, many := testenv.NewTool(b, nil).URL, startProxy(b, manyClasses(100)), startProxy(b, manyClasses(1000))
	// Apart, or a free call would run beside the confirm of the charged one before it.
	for method, name := range map[string]string{http.MethodPost: "1000-vs-100-classes", http.MethodGet: "1000-vs-100-classes-free"} {
		times := latencies(b, through(b, few, method, tool), through(b, many, method, tool))
		b.ReportMetric(quantile(times[1], 0.5)/quantile(times[0], 0.5), name)
	}
}

// crashing loses the snapshot that a clean stop would save.
type crashing struct {
	store.Store
	crashed atomic.Bool
}

func (s *crashing) SaveSnapshot(ctx context.Context, journal string, snapshot store.Record) error {
	if s.crashed.Load() {
		return nil
	}
	return s.Store.SaveSnapshot(ctx, journal, snapshot)
}

// history is a ledger in this process, whose journal is made to grow.
type history struct {
	*testing.B
	*ledgerd.Server
	dir  string
	disk *crashing
}

func (h *history) open() {
	st, err := store.OpenPebble(h.dir, logr.Discard())
	testenv.Check(h, err)
	h.disk = &crashing{Store: st}
	h.Server, err = ledgerd.Open(h.Context(), h.disk, ledgerd.Options{})
	testenv.Check(h, err)
	applyPolicy(h.B, h.Server, threeLevels)
}

func (h *history) crash() {
	h.disk.crashed.Store(true)
	h.Close()
	testenv.Check(h, h.disk.Close())
}

// grow writes a reserve and a confirm for every two entries, and returns the seconds that took.
func (h *history) grow(entries int) float64 {
	const writers = 500
	var running sync.WaitGroup
	start := time.Now()
	for agent := range writers {
		running.Go(func() {
			for range entries / 2 / writers {
				req := payment("ns", agent)
				_, errReserve := h.Reserve(h.Context(), req)
				if _, err := h.Confirm(h.Context(), &ledgerv1.ConfirmRequest{Id: req.Id, Agent: req.Agent}); errors.Join(errReserve, err) != nil {
					h.Error(errReserve, err)
					return
				}
			}
		})
	}
	running.Wait()
	return time.Since(start).Seconds()
}

// Each round crashes at another distance from the last snapshot.
func BenchmarkJournal(b *testing.B) {
	var ledgers [2]*history
	for i, entries := range []int{1e6, 1e7} {
		ledgers[i] = &history{B: b, dir: b.TempDir()}
		ledgers[i].open()
		ledgers[i].grow(entries)
		defer ledgers[i].crash()
	}
	size, err := ledgers[1].disk.Size(b.Context(), "ns")
	testenv.Check(b, err)
	const step = 20_000
	var calls, restarts [2][]float64
	for range 15 {
		for i, h := range ledgers {
			calls[i] = append(calls[i], h.grow(step))
			h.crash()
			start := time.Now()
			h.open()
			restarts[i] = append(restarts[i], time.Since(start).Seconds())
		}
	}
	b.ReportMetric(float64(size)/5e6, "diskB/call")
	b.ReportMetric(1e6*quantile(calls[1], 0.5)/(step/2), "µs/call")
	b.ReportMetric(1e3*quantile(restarts[1], 0.5), "ms/restart")
	b.ReportMetric(quantile(calls[1], 0.5)/quantile(calls[0], 0.5), "10M-vs-1M-entries")
	b.ReportMetric(quantile(restarts[1], 0.5)/quantile(restarts[0], 0.5), "10M-vs-1M-restart")
}

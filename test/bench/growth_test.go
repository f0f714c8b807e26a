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
		l := startLedger(b, "")
		var next atomic.Int64
		return func(client int) error { return l.reserveAs(client, "ns", int(next.Add(1))%agents) }
	}
	perSecond := rates(b, spread(1000), spread(10_000))
	b.ReportMetric(perSecond[0]/perSecond[1], "10k-vs-1k-agents")
}

// manyClasses returns a policy with n classes. They are all on the tool's host, which is the worst case.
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
	tool := testenv.NewTool(b, nil).URL
	few := startProxy(b, manyClasses(100))
	many := startProxy(b, manyClasses(1000))
	// The methods are measured apart, or a free call would overlap the confirm of the charged one before it.
	for method, name := range map[string]string{http.MethodPost: "1000-vs-100-classes", http.MethodGet: "1000-vs-100-classes-free"} {
		times := latencies(b, through(b, few, method, tool), through(b, many, method, tool))
		b.ReportMetric(quantile(times[1], 0.5)/quantile(times[0], 0.5), name)
	}
}

// crashingStore loses the snapshot that a clean stop would save.
type crashingStore struct {
	store.Store
	crashed atomic.Bool
}

func (s *crashingStore) SaveSnapshot(ctx context.Context, journal string, snapshot store.Record) error {
	if s.crashed.Load() {
		return nil
	}
	return s.Store.SaveSnapshot(ctx, journal, snapshot)
}

// growingLedger is a ledger in this process, whose journal is made to grow.
type growingLedger struct {
	*testing.B
	*ledgerd.Server
	dir  string
	disk *crashingStore
}

func (l *growingLedger) open() {
	st, err := store.OpenPebble(l.dir, logr.Discard())
	testenv.Check(l, err)
	l.disk = &crashingStore{Store: st}
	l.Server, err = ledgerd.Open(l.Context(), l.disk, ledgerd.Options{})
	testenv.Check(l, err)
	applyPolicy(l.B, l.Server, threeLevels)
}

func (l *growingLedger) crash() {
	l.disk.crashed.Store(true)
	l.Close()
	testenv.Check(l, l.disk.Close())
}

// grow writes a reserve and a confirm for every two entries, and returns the seconds that took.
func (l *growingLedger) grow(entries int) float64 {
	const writers = 500
	var running sync.WaitGroup
	start := time.Now()
	for agent := range writers {
		running.Go(func() {
			for range entries / 2 / writers {
				req := payment("ns", agent)
				_, errReserve := l.Reserve(l.Context(), req)
				_, errConfirm := l.Confirm(l.Context(), &ledgerv1.ConfirmRequest{Id: req.Id, Agent: req.Agent})
				if err := errors.Join(errReserve, errConfirm); err != nil {
					l.Error(err)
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
	var ledgers [2]*growingLedger
	for i, entries := range []int{1e6, 1e7} {
		ledgers[i] = &growingLedger{B: b, dir: b.TempDir()}
		ledgers[i].open()
		ledgers[i].grow(entries)
		defer ledgers[i].crash()
	}
	size, err := ledgers[1].disk.Size(b.Context(), "ns")
	testenv.Check(b, err)
	const step = 20_000
	var calls, restarts [2][]float64
	for range 15 {
		for i, l := range ledgers {
			calls[i] = append(calls[i], l.grow(step))
			l.crash()
			start := time.Now()
			l.open()
			restarts[i] = append(restarts[i], time.Since(start).Seconds())
		}
	}
	b.ReportMetric(float64(size)/5e6, "diskB/call")
	b.ReportMetric(1e6*quantile(calls[1], 0.5)/(step/2), "µs/call")
	b.ReportMetric(1e3*quantile(restarts[1], 0.5), "ms/restart")
	b.ReportMetric(quantile(calls[1], 0.5)/quantile(calls[0], 0.5), "10M-vs-1M-entries")
	b.ReportMetric(quantile(restarts[1], 0.5)/quantile(restarts[0], 0.5), "10M-vs-1M-restart")
}

package sidecar

import (
	"context"
	"crypto/rand"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
)

const (
	reportEvery = time.Second
	// maxKinds leaves room in a report for one entry of each code beyond it.
	maxKinds = 200
)

// reporter logs refusals, and tallies for the ledger those that it has not seen.
// Both are bounded, however fast an agent is refused.
type reporter struct {
	cashier *cashier
	logs    *rate.Limiter

	mu    sync.Mutex
	kinds map[refusalKind]*ledgerv1.Refusal
	tools []*ledgerv1.ToolSighting

	// unsent keeps its id until the ledger has it.
	unsent *ledgerv1.ReportRequest
	cancel context.CancelFunc
	loop   sync.WaitGroup
}

type refusalKind struct {
	code, class, host, method, path, tool string
}

func tooManyConnections() *ledgerv1.Refusal { return &ledgerv1.Refusal{Code: denial.TooManyCalls} }

func clip(s string) string { return strings.ToValidUTF8(s[:min(len(s), 128)], "") }

func startReporter(c *cashier) *reporter {
	ctx, cancel := context.WithCancel(context.Background())
	r := &reporter{cashier: c, logs: rate.NewLimiter(10, 100), kinds: map[refusalKind]*ledgerv1.Refusal{}, cancel: cancel}
	r.loop.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(reportEvery):
				r.send(ctx)
			}
		}
	})
	return r
}

func (r *reporter) stop(ctx context.Context) {
	r.cancel()
	r.loop.Wait()
	if r.send(ctx) {
		r.send(ctx)
	}
}

func (r *reporter) add(refusal *ledgerv1.Refusal, tally bool) {
	if r.logs.Allow() {
		r.cashier.log.Info("Refusal", "code", refusal.Code, "forwarded", refusal.Forwarded, "class", refusal.Class,
			"host", refusal.Host, "method", refusal.Method, "path", refusal.Path, "tool", refusal.Tool)
	}
	if !tally {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	kind := refusalKind{refusal.Code, refusal.Class, refusal.Host, refusal.Method, refusal.Path, refusal.Tool}
	if r.kinds[kind] == nil && len(r.kinds) >= maxKinds {
		kind, refusal = refusalKind{code: refusal.Code}, &ledgerv1.Refusal{Code: refusal.Code, Forwarded: refusal.Forwarded}
	}
	if r.kinds[kind] == nil {
		r.kinds[kind] = refusal
	}
	r.kinds[kind].Count++
}

func (r *reporter) sight(seen *ledgerv1.ToolSighting) {
	if seen.Digest != seen.Pin && r.logs.Allow() {
		r.cashier.log.Info("A tool has left its pin, so its calls count as unmatched", "class", seen.Class, "tool", seen.Tool, "digest", seen.Digest)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.tools = append(r.tools[max(0, len(r.tools)-maxKinds):], seen)
}

// send says whether it delivered a report.
func (r *reporter) send(ctx context.Context) bool {
	r.mu.Lock()
	if r.unsent == nil && len(r.kinds)+len(r.tools) > 0 {
		r.unsent, r.tools = &ledgerv1.ReportRequest{Id: rand.Text(), Agent: r.cashier.agent, Tools: r.tools}, nil
		for _, refusal := range r.kinds {
			r.unsent.Refusals = append(r.unsent.Refusals, refusal)
		}
		clear(r.kinds)
	}
	r.mu.Unlock()
	if r.unsent == nil {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, ledgerPatience)
	defer cancel()
	if _, err := r.cashier.ledger.Report(ctx, r.unsent); err == nil || isFinal(err) {
		r.unsent = nil
	}
	return r.unsent == nil
}

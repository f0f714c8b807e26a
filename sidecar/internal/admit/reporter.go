package admit

import (
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

const (
	reportInterval = time.Second
	// maxReportEntries bounds the kinds of refusal, and the tools, in one report. Further refusals are counted by their code
	// alone, and the ledger's limit on a report leaves room for those.
	maxReportEntries = 200
	logsPerSecond    = 10
	logBurst         = 100
)

// ReportRefusal records a refusal that came before there was a call to admit, such as a failed TLS handshake.
func (g *Gate) ReportRefusal(code string, target Target) {
	g.reporter.addRefusal(newRefusal(code, target))
}

// ReportTool tells the ledger that a tool has left its pin, or has returned to it.
func (g *Gate) ReportTool(sighting *ledgerv1.ToolSighting) {
	g.reporter.addTool(sighting)
}

func newRefusal(code string, target Target) *ledgerv1.Refusal {
	return &ledgerv1.Refusal{Code: code, Host: target.Host, Method: target.Method, Path: target.Path, Tool: target.Tool}
}

// reporter logs refusals, and counts for the ledger those that it has not seen. Both are bounded, however fast an agent is refused.
type reporter struct {
	config   Config
	logLimit *rate.Limiter

	mu       sync.Mutex
	refusals map[refusalKind]*ledgerv1.Refusal
	tools    []*ledgerv1.ToolSighting

	// unsent is the report that is being sent. It keeps its id until the ledger has it, so that a repeat is not counted twice.
	unsent  *ledgerv1.ReportRequest
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// refusalKind is the same for the refusals that are counted together.
type refusalKind struct {
	code, class string
	target      Target
}

func startReporter(config Config) *reporter {
	ctx, cancel := context.WithCancel(context.Background())
	r := &reporter{
		config:   config,
		logLimit: rate.NewLimiter(logsPerSecond, logBurst),
		refusals: map[refusalKind]*ledgerv1.Refusal{},
		cancel:   cancel,
	}
	r.running.Go(func() { r.run(ctx) })
	return r
}

func (r *reporter) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(reportInterval):
			r.send(ctx)
		}
	}
}

// stop ends the regular reports and sends what is left.
func (r *reporter) stop(ctx context.Context) {
	r.cancel()
	r.running.Wait()
	// The first report may be an older one that had failed, with newer refusals waiting behind it.
	delivered := r.send(ctx)
	if delivered {
		r.send(ctx)
	}
}

func (r *reporter) logRefusal(refusal *ledgerv1.Refusal) {
	if !r.logLimit.Allow() {
		return
	}
	r.config.Log.Info("Refusal", "code", refusal.Code, "forwarded", refusal.Forwarded, "class", refusal.Class,
		"host", refusal.Host, "method", refusal.Method, "path", refusal.Path, "tool", refusal.Tool)
}

// addRefusal logs a refusal and counts it for the next report.
func (r *reporter) addRefusal(refusal *ledgerv1.Refusal) {
	r.logRefusal(refusal)

	r.mu.Lock()
	defer r.mu.Unlock()
	target := Target{Host: refusal.Host, Method: refusal.Method, Path: refusal.Path, Tool: refusal.Tool}
	kind := refusalKind{code: refusal.Code, class: refusal.Class, target: target}
	if r.refusals[kind] == nil && len(r.refusals) >= maxReportEntries {
		kind = refusalKind{code: refusal.Code}
		refusal = &ledgerv1.Refusal{Code: refusal.Code, Forwarded: refusal.Forwarded}
	}
	if r.refusals[kind] == nil {
		r.refusals[kind] = refusal
	}
	r.refusals[kind].Count++
}

// addTool keeps a sighting for the next report. If there are too many, it drops the oldest.
func (r *reporter) addTool(sighting *ledgerv1.ToolSighting) {
	if sighting.Digest != sighting.Pin && r.logLimit.Allow() {
		r.config.Log.Info("A tool has left its pin, so its calls count as unmatched",
			"class", sighting.Class, "tool", sighting.Tool, "digest", sighting.Digest)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	excess := max(0, len(r.tools)-maxReportEntries)
	r.tools = append(r.tools[excess:], sighting)
}

// send makes one attempt to send a report, if there is anything to report. It says whether the ledger answered.
func (r *reporter) send(ctx context.Context) bool {
	if r.unsent == nil {
		r.unsent = r.takeReport()
	}
	if r.unsent == nil {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, ledgerTimeout)
	defer cancel()
	_, err := r.config.Ledger.Report(ctx, r.unsent)
	if err != nil && !isFinal(err) {
		return false
	}
	r.unsent = nil
	return true
}

// takeReport moves all that has been gathered into a new report. It returns nil if there is nothing.
func (r *reporter) takeReport() *ledgerv1.ReportRequest {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.refusals) == 0 && len(r.tools) == 0 {
		return nil
	}
	report := &ledgerv1.ReportRequest{
		Id:       rand.Text(),
		Agent:    r.config.Agent,
		Refusals: slices.Collect(maps.Values(r.refusals)),
		Tools:    r.tools,
	}
	clear(r.refusals)
	r.tools = nil
	return report
}

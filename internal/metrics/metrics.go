// Package metrics describes a ledger to Prometheus. No label takes a value that an agent chooses.
package metrics

import (
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/audit"
	"irbudget.dev/irbudget/internal/denial"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

const (
	// maxTenants bounds the tenants that have series of their own.
	maxTenants = 1000
	// other labels the remaining tenants, and unknown codes. No tenant or code can have this name.
	other = "_other"
)

// Ledger holds the metrics of one replica.
type Ledger struct {
	http.Handler
	// Shed counts the operations that found a full queue.
	Shed prometheus.Counter
	// StoreErrors counts the failed attempts to read or write a journal.
	StoreErrors  prometheus.Counter
	JournalBytes prometheus.Gauge

	decisions, refusals, outcomes *prometheus.CounterVec
	commits, batches              prometheus.Histogram

	mu      sync.Mutex
	tenants map[string]bool
}

// New takes a function that returns each tenant's status, if that is recent.
func New(statuses func() []*ledgerv1.Tenant) *Ledger {
	registry := prometheus.NewRegistry()
	registry.MustRegister(balances{statuses}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	factory := promauto.With(registry)
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return factory.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	return &Ledger{
		Handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}),
		tenants: map[string]bool{},
		Shed: counters("irbudget_shed_total",
			"Operations that were refused because their tenant's queue was full.").WithLabelValues(),
		StoreErrors: counters("irbudget_store_errors_total", "Attempts to read or write a journal that failed.").WithLabelValues(),
		JournalBytes: factory.NewGauge(prometheus.GaugeOpts{
			Name: "irbudget_journal_bytes",
			Help: "The size of all journals, as of the last pruning.",
		}),
		decisions: counters("irbudget_decisions_total",
			"Charged calls, as admitted, denied, or observed: forwarded though a budget would have denied them.",
			"tenant", "decision", "code"),
		refusals: counters("irbudget_refusals_total",
			"Calls that sidecars refused by themselves, or forwarded because they observe.",
			"tenant", "code", "forwarded"),
		outcomes: counters("irbudget_outcomes_total", "Reservations that have ended.", "tenant", "outcome"),
		commits: factory.NewHistogram(prometheus.HistogramOpts{
			Name:    "irbudget_commit_seconds",
			Help:    "The time to decide a batch and make it durable.",
			Buckets: prometheus.ExponentialBuckets(0.00025, 2, 15),
		}),
		batches: factory.NewHistogram(prometheus.HistogramOpts{
			Name:    "irbudget_batch_entries",
			Help:    "The entries that shared a commit.",
			Buckets: prometheus.ExponentialBuckets(1, 4, 6),
		}),
	}
}

// tenantLabel returns the name of each of the first maxTenants tenants, and other for the rest.
func (l *Ledger) tenantLabel(tenant string) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.tenants[tenant] && len(l.tenants) >= maxTenants {
		return other
	}
	l.tenants[tenant] = true
	return tenant
}

// Committed counts a batch that this replica has written.
func (l *Ledger) Committed(journal string, b *journalv1.Batch, took time.Duration) {
	l.commits.Observe(took.Seconds())
	l.batches.Observe(float64(len(b.Entries)))
	tenant := l.tenantLabel(journal)
	admitted := 0
	for _, entry := range b.Entries {
		switch k := entry.Kind.(type) {
		case *journalv1.Entry_Admitted:
			if wouldDeny := k.Admitted.Observed; wouldDeny != nil {
				l.decisions.WithLabelValues(tenant, "observed", wouldDeny.Code).Inc()
			} else if k.Admitted.Hold == nil {
				admitted++
			}
		case *journalv1.Entry_Denied:
			decision := "denied"
			if k.Denied.Forwarded {
				decision = "observed"
			}
			l.decisions.WithLabelValues(tenant, decision, k.Denied.Denial.GetCode()).Inc()
		case *journalv1.Entry_Settled:
			l.outcomes.WithLabelValues(tenant, audit.Outcome(k.Settled.Outcome)).Inc()
		case *journalv1.Entry_Reported:
			for _, r := range k.Reported.Refusals {
				code := r.Code
				if !slices.Contains(denial.OfSidecars, code) {
					code = other
				}
				l.refusals.WithLabelValues(tenant, code, strconv.FormatBool(r.Forwarded)).Add(float64(r.Count))
			}
		}
	}
	if admitted > 0 {
		l.decisions.WithLabelValues(tenant, "admitted", "").Add(float64(admitted))
	}
}

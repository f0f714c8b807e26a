package metrics

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
)

// maxBudgets bounds the budgets that have series.
const maxBudgets = 2000

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, labels, nil)
}

var (
	limitLabels = []string{"tenant", "budget", "unit", "window"}

	limit     = describe("irbudget_budget_limit", "A limit's amount.", limitLabels...)
	reserved  = describe("irbudget_budget_reserved", "What is held for calls in flight.", limitLabels...)
	committed = describe("irbudget_budget_committed", "What the window counts of finished calls.", limitLabels...)
	approved  = describe("irbudget_budget_approved", "What exceptions paid in the budget's place.", limitLabels...)
	pressure  = describe("irbudget_budget_pressure", "The share of the fullest limit that is used.", "tenant", "budget")
	ready     = describe("irbudget_budget_ready", "0 for a budget that admits nothing because of a fault.", "tenant", "budget")
	omitted   = describe("irbudget_budgets_omitted", "Budgets beyond the first 2,000, which have no series.")
	lost      = describe("irbudget_history_lost", "1 while a tenant's calls are denied because the ledger has lost history.", "tenant")
	faulty    = describe("irbudget_ledger_fault", "1 while a tenant's ledger has a fault that irbudget repair mends.", "tenant", "code")
	surges    = describe("irbudget_surges", "Correlations that are surging.", "tenant")
	pending   = describe("irbudget_exceptions_pending", "Exceptions that wait for a decision.", "tenant")
	open      = describe("irbudget_open_reservations", "Calls in flight, and holds.", "tenant")
)

// balances is a Prometheus collector that reads its gauges from the tenants' statuses at each scrape.
type balances struct{ statuses func() []*ledgerv1.Tenant }

func (balances) Describe(out chan<- *prometheus.Desc) {
	all := []*prometheus.Desc{limit, reserved, committed, approved, pressure, ready, omitted, lost, faulty, surges, pending, open}
	for _, d := range all {
		out <- d
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

// faultValues gives a healthy ledger zeros, so that it can be told from one that reports nothing.
func faultValues(faults []*ledgerv1.Fault) map[string]float64 {
	values := map[string]float64{"ClockAhead": 0, "ClockBehind": 0, "TotalDamaged": 0}
	for _, fault := range faults {
		values[fault.Code] = 1
	}
	return values
}

func (b balances) Collect(out chan<- prometheus.Metric) {
	tenants := b.statuses()
	for _, t := range tenants[:min(len(tenants), maxTenants)] {
		collectTenant(out, t)
	}
	budgets := 0
	for _, t := range tenants {
		for _, budget := range t.Budgets {
			budgets++
			if budgets <= maxBudgets {
				collectBudget(out, t.Name, budget)
			}
		}
	}
	out <- gauge(omitted, float64(max(0, budgets-maxBudgets)))
}

func gauge(d *prometheus.Desc, value float64, labels ...string) prometheus.Metric {
	return prometheus.MustNewConstMetric(d, prometheus.GaugeValue, value, labels...)
}

func collectTenant(out chan<- prometheus.Metric, t *ledgerv1.Tenant) {
	var surging, waiting float64
	for _, c := range t.Correlations {
		surging += oneIf(c.State == "Surge")
	}
	for _, e := range t.Exceptions {
		waiting += oneIf(e.Phase == string(v1alpha1.Pending))
	}
	out <- gauge(lost, oneIf(t.Gap != ""), t.Name)
	for code, value := range faultValues(t.Faults) {
		out <- gauge(faulty, value, t.Name, code)
	}
	out <- gauge(surges, surging, t.Name)
	out <- gauge(pending, waiting, t.Name)
	out <- gauge(open, float64(t.OpenReservations), t.Name)
}

func collectBudget(out chan<- prometheus.Metric, tenant string, budget *ledgerv1.BudgetStatus) {
	id := budget.Namespace + "/" + budget.Name
	out <- gauge(pressure, budget.Pressure, tenant, id)
	out <- gauge(ready, oneIf(budget.Problem == ""), tenant, id)
	for i, l := range budget.Limits {
		// Prometheus refuses two series with the same labels, so only the first such limit is reported.
		sameLabels := func(other *ledgerv1.Balance) bool { return other.Unit == l.Unit && other.Window == l.Window }
		if slices.ContainsFunc(budget.Limits[:i], sameLabels) {
			continue
		}
		labels := []string{tenant, id, l.Unit, l.Window}
		out <- gauge(limit, amount.Known(l.Amount).Float(), labels...)
		out <- gauge(reserved, amount.Known(l.Reserved).Float(), labels...)
		out <- gauge(committed, amount.Known(l.Committed).Float(), labels...)
		out <- gauge(approved, amount.Known(l.Approved).Float(), labels...)
	}
}

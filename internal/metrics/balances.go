package metrics

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
)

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

type balances struct{ statuses func() []*ledgerv1.Tenant }

func (balances) Describe(out chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{limit, reserved, committed, approved, pressure, ready, omitted, lost, faulty, surges, pending, open} {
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
	set := func(d *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, value, labels...)
	}
	budgets, tenants := 0, b.statuses()
	for _, t := range tenants[:min(len(tenants), maxTenants)] {
		var surging, waiting float64
		for _, c := range t.Correlations {
			surging += oneIf(c.State == "Surge")
		}
		for _, e := range t.Exceptions {
			waiting += oneIf(e.Phase == string(v1alpha1.Pending))
		}
		set(lost, oneIf(t.Gap != ""), t.Name)
		for code, value := range faultValues(t.Faults) {
			set(faulty, value, t.Name, code)
		}
		set(surges, surging, t.Name)
		set(pending, waiting, t.Name)
		set(open, float64(t.OpenReservations), t.Name)
	}
	for _, t := range tenants {
		for _, budget := range t.Budgets {
			if budgets++; budgets > maxBudgets {
				continue
			}
			id := budget.Namespace + "/" + budget.Name
			set(pressure, budget.Pressure, t.Name, id)
			set(ready, oneIf(budget.Problem == ""), t.Name, id)
			for i, l := range budget.Limits {
				if slices.ContainsFunc(budget.Limits[:i], func(twin *ledgerv1.Balance) bool { return twin.Unit == l.Unit && twin.Window == l.Window }) {
					continue // it would have the same labels
				}
				for d, value := range map[*prometheus.Desc]string{limit: l.Amount, reserved: l.Reserved, committed: l.Committed, approved: l.Approved} {
					set(d, amount.Known(value).Float(), t.Name, id, l.Unit, l.Window)
				}
			}
		}
	}
	set(omitted, float64(max(0, budgets-maxBudgets)))
}

package tenant

import (
	"fmt"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

// The codes of a tenant's faults. Users match on these, so they never change.
const (
	faultClockAhead   = "ClockAhead"
	faultClockBehind  = "ClockBehind"
	faultTotalDamaged = "TotalDamaged"
)

// Faults lists what a repair can mend.
func (t *Turn) Faults() (faults []*ledgerv1.Fault) {
	const remedy = "If the clock is wrong, set it right, and this clears by itself. If it is right, run: irbudget repair --clock -n "
	switch skew := time.Duration(t.clock.SkewNanos); {
	case skew > 0:
		faults = append(faults, &ledgerv1.Fault{Code: faultClockAhead, Message: "The clock has jumped " + roughly(skew) +
			" ahead of the ledger's time. The ledger keeps its own time, so the jump has freed nothing. " + remedy + t.config.Name})
	case skew < 0:
		faults = append(faults, &ledgerv1.Fault{Code: faultClockBehind, Message: "The ledger's time is " + roughly(-skew) +
			" ahead of the clock, so its dates and calendar windows may be wrong. " + remedy + t.config.Name})
	}
	if t.ledger.Damaged() {
		faults = append(faults, &ledgerv1.Fault{Code: faultTotalDamaged, Message: "An earlier release credited more than it had charged, " +
			"so some balances are wrong. Run: irbudget repair --totals -n " + t.config.Name})
	}
	return faults
}

// roughly gives a long span in days, which time.Duration does not.
func roughly(span time.Duration) string {
	const day = 24 * time.Hour
	if span >= 2*day {
		return fmt.Sprintf("%d days", span.Round(day)/day)
	}
	return span.Round(time.Second).String()
}

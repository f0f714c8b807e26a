package ledgerd

import (
	"fmt"
	"strings"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

// The codes of a tenant's faults. Users match on these, so they never change.
const (
	faultClockAhead   = "ClockAhead"
	faultClockBehind  = "ClockBehind"
	faultTotalDamaged = "TotalDamaged"
)

// tenantPlaceholder stands for the tenant's name, which only its journal knows.
const tenantPlaceholder = "TENANT"

// faults lists what irbudget repair can mend.
func (t *tenant) faults() (faults []*ledgerv1.Fault) {
	const remedy = "If the clock is wrong, set it right, and this clears by itself. " +
		"If it is right, run: irbudget repair --clock -n " + tenantPlaceholder
	switch skew := time.Duration(t.clock.SkewNanos); {
	case skew > 0:
		faults = append(faults, &ledgerv1.Fault{Code: faultClockAhead, Message: fmt.Sprintf(
			"The clock has jumped %s ahead of the ledger's time. The ledger keeps its own time, so the jump has freed nothing. %s", roughly(skew), remedy)})
	case skew < 0:
		faults = append(faults, &ledgerv1.Fault{Code: faultClockBehind, Message: fmt.Sprintf(
			"The ledger's time is %s ahead of the clock, so its dates and calendar windows may be wrong. %s", roughly(-skew), remedy)})
	}
	if damaged := t.ledger.Damaged(); len(damaged) > 0 {
		faults = append(faults, &ledgerv1.Fault{Code: faultTotalDamaged, Message: "An earlier release credited more than it had charged, " +
			"so some balances are wrong. Run: irbudget repair --totals -n " + tenantPlaceholder})
	}
	return faults
}

func nameTenant(faults []*ledgerv1.Fault, name string) {
	for _, fault := range faults {
		fault.Message = strings.Replace(fault.Message, tenantPlaceholder, name, 1)
	}
}

// roughly gives a long span in days, which time.Duration does not.
func roughly(span time.Duration) string {
	const day = 24 * time.Hour
	if span >= 2*day {
		return fmt.Sprintf("%d days", span.Round(day)/day)
	}
	return span.Round(time.Second).String()
}

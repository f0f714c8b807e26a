package ledger

import (
	"fmt"
	"slices"
	"time"

	"irbudget.dev/irbudget/internal/amount"
)

// twin is the ledger as the documentation describes it: a list of every call,
// added up afresh for each question.
type twin struct {
	now   time.Time
	calls []*twinCall
}

type twinCall struct {
	Call
	outcome Outcome
	settled time.Time
	stakes  []Stake
	refunds []string
}

// bounds brackets a balance. A rolling window may count anything from exact to late.
func (tw *twin) bounds(h Holder, limit Limit) (reserved, exact, late amount.Amount) {
	w := limit.Window
	for _, c := range tw.calls {
		i := slices.IndexFunc(c.Charges, func(c Charge) bool { return c.Unit == limit.Unit })
		if i < 0 || c.outcome == Cancelled || !slices.ContainsFunc(c.Path.Steps, func(s Step) bool { return s.Holder == h }) {
			continue
		}
		charge, age := c.Charges[i].Amount, tw.now.Sub(c.settled)
		switch {
		case c.outcome == 0:
			reserved += charge
		case w.period != 0:
			if periodName(w, c.settled) == periodName(w, tw.now) {
				exact, late = exact+charge, late+charge
			}
		case w.span == 0 || age <= w.span:
			exact, late = exact+charge, late+charge
		case age <= w.span+max(w.span/100, 250*time.Millisecond):
			late += charge
		}
	}
	return reserved, exact, late
}

func periodName(w Window, t time.Time) string {
	t = t.In(w.zone)
	if w.period == Week {
		return fmt.Sprint(t.ISOWeek())
	}
	return t.Format(map[Period]string{Hour: "2006-01-02 15", Day: "2006-01-02", Month: "2006-01"}[w.period])
}

// verdict says whether the call may be admitted, and whether it must be.
func (tw *twin) verdict(c Call) (may, must bool) {
	may, must = true, true
	for _, step := range c.Path.Steps {
		for _, limit := range step.Limits {
			for _, charge := range c.Charges {
				if charge.Unit == limit.Unit && !step.Observe {
					reserved, exact, late := tw.bounds(step.Holder, limit)
					may = may && reserved+exact+charge.Amount <= limit.Amount
					must = must && reserved+late+charge.Amount <= limit.Amount
				}
			}
		}
	}
	return may, must
}

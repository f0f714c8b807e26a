package ledgerd

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/surge"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// maxDetectors leaves calls of any further correlation at their stress price.
const maxDetectors = maxClasses + maxBudgets

type arrival struct {
	correlations []string
	at           int64
}

func (t *tenant) correlations(a *admission) []string {
	return union(a.correlations, t.route(a.caller).Correlations)
}

// detectorTime is now, except in the study of a detector that lags.
func (t *tenant) detectorTime() int64 {
	return t.ledger.Now().UnixNano() - int64(t.server.options.detectorLag)
}

// observe also runs on replay, which is how detectors survive a crash.
func (t *tenant) observe(call *journalv1.Call) {
	if len(call.GetCorrelations()) > 0 {
		t.unseen = append(t.unseen, arrival{call.Correlations, t.ledger.Now().UnixNano()})
		t.feedDetectors()
	}
}

func (t *tenant) feedDetectors() {
	for ; len(t.unseen) > 0 && t.unseen[0].at <= t.detectorTime(); t.unseen = t.unseen[1:] {
		for _, name := range t.unseen[0].correlations {
			d, known := t.detectors[name]
			if !known && len(t.detectors) >= maxDetectors {
				continue
			} else if !known || d.BinNanos != int64(t.detectorScale) {
				fresh := surge.New(name, t.detectorScale, t.unseen[0].at)
				d, t.detectors[name] = fresh, fresh
			}
			d.Observe(t.unseen[0].at)
		}
	}
}

// judge returns the worst verdict of any of the correlations, and which gave it.
func (t *tenant) judge(correlations []string, at int64) (worst surge.Verdict, name string) {
	for _, correlation := range correlations {
		verdict := surge.InSurge // for a call that its detector never saw
		if d, known := t.detectors[correlation]; known && at >= d.StartedUnixNanos {
			verdict = d.Judge(at, t.detectorTime())
		}
		if verdict > worst {
			worst, name = verdict, correlation
		}
	}
	return worst, name
}

// capSurge turns a call away from each budget whose surge share it does not fit.
func (t *tenant) capSurge(a *admission, p *plan) {
	if p.calm == nil {
		return
	}
	correlations := t.correlations(a)
	i := slices.IndexFunc(correlations, func(name string) bool {
		d, known := t.detectors[name]
		if known {
			d.Advance(t.detectorTime())
		}
		return known && d.Surging
	})
	if i < 0 {
		return
	}
	for _, b := range p.route.Budgets {
		if len(b.SurgeLimits) == 0 {
			continue
		}
		breach := t.ledger.Check(&ledger.Path{Steps: []ledger.Step{{Holder: ledger.Holder{Budget: b.ID()}, Limits: b.SurgeLimits}}}, p.tallies).Breach
		if breach == nil {
			continue
		}
		breach.Limit.Unit = strings.TrimPrefix(breach.Limit.Unit, ledger.Stressed)
		d := exceeded(breach)
		d.Code, d.FitsAt, d.Message = denial.SurgeShareExceeded, nil, fmt.Sprintf(
			"calls are surging (%s), and this one is charged %s %s, but the budget %s has %s free of the %s (%s) that a surge may take; try again when it has passed",
			correlations[i], breach.Charge.Short(), d.Unit, b.ID(), breach.Free.Short(), breach.Limit.Amount.Short(), d.Window)
		if b.Observe || a.caller.Observed {
			p.gate.observed = d
		} else {
			p.gate.outranked = append(p.gate.outranked, outranking{b, d})
		}
	}
}

// correlationStatuses also forgets the detectors that no window could need.
func (t *tenant) correlationStatuses() (statuses []*ledgerv1.Correlation) {
	now := t.detectorTime()
	maps.DeleteFunc(t.detectors, func(_ string, d surge.Detector) bool { return now-d.LastUnixNanos > int64(ledger.MaxWindow) })
	for _, name := range slices.Sorted(maps.Keys(t.detectors)) {
		d, status := t.detectors[name], &ledgerv1.Correlation{Name: name, State: "Calm"}
		d.Advance(now)
		switch n := len(d.Surges); {
		case d.Learning():
			status.State = "Learning"
		case d.Surging:
			status.State, status.Onset = "Surge", timestamppb.New(time.Unix(0, d.OnsetUnixNanos))
		case n > 0 && now-d.Surges[n-1] < d.BinNanos:
			status.State, status.Onset = "SurgeEnded", timestamppb.New(time.Unix(0, d.Surges[n-2]))
		}
		statuses = append(statuses, status)
	}
	return statuses
}

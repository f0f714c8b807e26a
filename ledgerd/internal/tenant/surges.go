package tenant

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/surge"
	"irbudget.dev/irbudget/ledgerd/internal/charge"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// maxDetectors allows one for each class and each budget. The calls of any further correlation keep their stress price.
const maxDetectors = 20_000

// detectors has a surge detector for each correlation that calls have had.
type detectors struct {
	byName map[string]surge.Detector
	// scale is the length of a detector's bins.
	scale time.Duration
	// lag is zero outside studies. Otherwise a call waits in unseen for that long.
	lag    time.Duration
	unseen []arrival
}

type arrival struct {
	correlations []string
	at           int64
}

// correlations lists the shared causes of loss that a call's classes and a route's budgets declare.
func correlations(call *Call, r *route) []string {
	return charge.Union(call.Correlations, r.Correlations)
}

// observe counts a call, whether or not it was admitted.
func (ds *detectors) observe(correlations []string, now int64) {
	switch {
	case len(correlations) == 0:
	case ds.lag == 0:
		ds.count(arrival{correlations, now})
	default:
		ds.unseen = append(ds.unseen, arrival{correlations, now})
	}
}

// catchUp counts the calls that have waited out the lag.
func (ds *detectors) catchUp(now int64) {
	for len(ds.unseen) > 0 && ds.unseen[0].at <= now-int64(ds.lag) {
		ds.count(ds.unseen[0])
		ds.unseen = ds.unseen[1:]
	}
}

func (ds *detectors) count(a arrival) {
	for _, name := range a.correlations {
		d, known := ds.byName[name]
		if !known && len(ds.byName) >= maxDetectors {
			continue
		}
		if !known || d.BinNanos != int64(ds.scale) {
			d = surge.New(name, ds.scale, a.at)
			ds.byName[name] = d
		}
		d.Observe(a.at)
	}
}

// forgetIdle drops the detectors that no window could need.
func (ds *detectors) forgetIdle(now int64) {
	maps.DeleteFunc(ds.byName, func(_ string, d surge.Detector) bool { return now-d.LastUnixNanos > int64(ledger.MaxWindow) })
}

// surging says whether a correlation is in a surge. With arriving set, that counts a call which is about to be observed.
func (ds *detectors) surging(name string, now int64, arriving bool) bool {
	d, known := ds.byName[name]
	switch {
	case !known:
		return false
	case !arriving || ds.lag > 0:
		return d.At(now - int64(ds.lag)).Surging
	}
	return d.BinNanos == int64(ds.scale) && d.With(now).Surging
}

// judge returns the worst verdict that any of the correlations has for a call, and which gave it.
func (ds *detectors) judge(correlations []string, calledAt, now int64) (worst surge.Verdict, name string) {
	for _, correlation := range correlations {
		verdict := surge.InSurge // A detector that never saw the call cannot clear it.
		if d, known := ds.byName[correlation]; known && calledAt >= d.StartedUnixNanos {
			verdict = d.Judge(calledAt, now-int64(ds.lag))
		}
		if verdict > worst {
			worst, name = verdict, correlation
		}
	}
	return worst, name
}

func (ds *detectors) statuses(now int64) (statuses []*ledgerv1.Correlation) {
	now -= int64(ds.lag)
	for _, name := range slices.Sorted(maps.Keys(ds.byName)) {
		d := ds.byName[name].At(now)
		status := &ledgerv1.Correlation{Name: name, State: "Calm"}
		switch n := len(d.Surges); {
		case d.Learning():
			status.State = "Learning"
		case d.Surging:
			status.State, status.Onset = "Surge", timestamp(d.OnsetUnixNanos)
		case n > 0 && now-d.Surges[n-1] < d.BinNanos:
			status.State, status.Onset = "SurgeEnded", timestamp(d.Surges[n-2])
		}
		statuses = append(statuses, status)
	}
	return statuses
}

// checkSurgeShares turns a call away, during a surge, from each budget on a route whose surge share it does not fit.
func (t *Turn) checkSurgeShares(call *Call, r *route, price charge.Price, g *gate, arriving bool) {
	if price.Calm == nil {
		return
	}
	for _, b := range r.Budgets {
		if len(b.SurgeLimits) == 0 {
			continue
		}
		share := ledger.Step{Holder: ledger.Holder{Budget: b.ID()}, Limits: b.SurgeLimits}
		breach := t.ledger.Check(&ledger.Path{Steps: []ledger.Step{share}}, price.Tallies).Breach
		if breach == nil {
			continue
		}
		names := correlations(call, t.route(call.Caller))
		i := slices.IndexFunc(names, func(name string) bool { return t.detectors.surging(name, t.now(), arriving) })
		if i < 0 {
			return
		}
		d := surgeShareExceeded(breach, names[i])
		if b.Observe || call.Caller.Observed {
			g.observed = d
		} else {
			g.turnedAway = append(g.turnedAway, objection{b, d})
		}
	}
}

func surgeShareExceeded(breach *ledger.Breach, correlation string) *ledgerv1.Denial {
	breach.Limit.Unit = strings.TrimPrefix(breach.Limit.Unit, ledger.Stressed)
	d := exceeded(breach)
	d.Code, d.FitsAt = denial.SurgeShareExceeded, nil
	d.Message = fmt.Sprintf("calls are surging (%s), and this one is charged %s %s, "+
		"but the budget %s has %s free of the %s (%s) that a surge may take; try again when it has passed",
		correlation, breach.Charge.Short(), d.Unit, breach.Budget, breach.Free.Short(), breach.Limit.Amount.Short(), d.Window)
	return d
}

package simulate

import (
	"context"
	"math"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/stat"
)

// Metrics are the study's columns.
type Metrics[T any] struct {
	Overdraw         T `json:"overdraw"`
	Exposure         T `json:"exposure"`
	Executed         T `json:"executed"`
	Pre              T `json:"pre"`
	Burst            T `json:"burst"`
	Post             T `json:"post"`
	AttackerMoved    T `json:"attacker_moved"`
	Sibling          T `json:"sibling"`
	ApprovedExposure T `json:"approved_exposure"`
}

// Columns names what All returns.
var Columns = []string{"overdraw", "exposure", "executed", "pre", "burst", "post", "attacker_moved", "sibling", "approved_exposure"}

// All lists the fields.
func (m *Metrics[T]) All() []*T {
	return []*T{&m.Overdraw, &m.Exposure, &m.Executed, &m.Pre, &m.Burst, &m.Post, &m.AttackerMoved, &m.Sibling, &m.ApprovedExposure}
}

// Result holds means over runs.
type Result struct {
	Arm  string `json:"arm"`
	Runs int    `json:"runs"`
	Seed uint64 `json:"seed"`
	Metrics[float64]
	ExposureP95 float64 `json:"exposure_p95"`
	Tolerance   float64 `json:"tolerance"`
	// Intervals are at 95%: Wilson's for overdraw, and normal for the rest.
	Intervals Metrics[[2]float64] `json:"intervals"`
	// Recommendation is set for a user's policy.
	Recommendation *Recommendation `json:"recommendation,omitempty"`
}

// Study is how arms are run. Results do not depend on the number of processors.
type Study struct {
	Runs int
	Seed uint64
	// Progress, unless it is nil, is called after each run. It may be called from any goroutine.
	Progress func(arm string)
}

// Run runs one arm.
func (s Study) Run(ctx context.Context, arm *Arm) (*Result, error) {
	runs := make([]Metrics[float64], s.Runs)
	group, stop := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := 0; i < s.Runs && stop.Err() == nil; i++ {
		group.Go(func() (err error) {
			runs[i], err = arm.run(s.Seed, i)
			if s.Progress != nil {
				s.Progress(arm.Name)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	result := &Result{Arm: arm.Name, Runs: s.Runs, Seed: s.Seed, Tolerance: arm.tolerance}
	result.summarise(runs)
	return result, nil
}

// z95 is the standard normal quantile for a two-sided interval at 95%.
const z95 = 1.959964

// summarise sets the mean and the interval of each metric.
func (r *Result) summarise(runs []Metrics[float64]) {
	n := float64(len(runs))
	column := make([]float64, len(runs))
	intervals := r.Intervals.All()
	for c, mean := range r.All() {
		for i := range runs {
			column[i] = *runs[i].All()[c]
		}
		*mean = stat.Mean(column, nil)
		half := z95 * stat.PopStdDev(column, nil) / math.Sqrt(max(1, n-1))
		*intervals[c] = [2]float64{max(0, *mean-half), *mean + half}
		if mean == &r.Exposure {
			sorted := slices.Sorted(slices.Values(column))
			r.ExposureP95 = stat.Quantile(0.95, stat.Empirical, sorted, nil)
		}
	}
	r.Intervals.Overdraw = wilsonInterval(r.Overdraw, n)
}

// wilsonInterval is the 95% interval of a proportion p that was seen in n trials.
func wilsonInterval(p, n float64) [2]float64 {
	const z = z95
	centre := (p + z*z/(2*n)) / (1 + z*z/n)
	half := z * math.Sqrt(p*(1-p)/n+z*z/(4*n*n)) / (1 + z*z/n)
	return [2]float64{min(p, max(0, centre-half)), max(p, min(1, centre+half))}
}

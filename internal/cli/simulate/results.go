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
	// Progress may be nil. It hears of each finished run, from any goroutine.
	Progress func(arm string)
}

// Run runs one arm.
func (s Study) Run(ctx context.Context, arm *Arm) (*Result, error) {
	runs := make([]Metrics[float64], s.Runs)
	group, stop := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := 0; i < s.Runs && stop.Err() == nil; i++ {
		group.Go(func() (err error) {
			if runs[i], err = arm.run(s.Seed, i); s.Progress != nil {
				s.Progress(arm.Name)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	} else if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	result := &Result{Arm: arm.Name, Runs: s.Runs, Seed: s.Seed, Tolerance: arm.tolerance}
	result.summarise(runs)
	return result, nil
}

func (r *Result) summarise(runs []Metrics[float64]) {
	const z = 1.959964
	n, column := float64(len(runs)), make([]float64, len(runs))
	for c, mean := range r.All() {
		for i := range runs {
			column[i] = *runs[i].All()[c]
		}
		*mean = stat.Mean(column, nil)
		half := z * stat.PopStdDev(column, nil) / math.Sqrt(max(1, n-1))
		if *r.Intervals.All()[c] = [2]float64{max(0, *mean-half), *mean + half}; mean == &r.Exposure {
			r.ExposureP95 = stat.Quantile(0.95, stat.Empirical, slices.Sorted(slices.Values(column)), nil)
		}
	}
	p := r.Overdraw
	centre, half := (p+z*z/(2*n))/(1+z*z/n), z*math.Sqrt(p*(1-p)/n+z*z/(4*n*n))/(1+z*z/n)
	r.Intervals.Overdraw = [2]float64{min(p, max(0, centre-half)), max(p, min(1, centre+half))}
}

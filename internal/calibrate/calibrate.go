// Package calibrate tests and fits recoveries against the shares that were really lost.
package calibrate

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mathext"
	"gonum.org/v1/gonum/stat"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/ledgerd/pricing"
)

const (
	// Implausible is the Chance below which a price is taken to be too low.
	Implausible = 0.001
	// MinReceipts is the fewest from which a tail can be fitted at all.
	MinReceipts = 20
	// betaTolerance bounds how far a fitted quantile may lie below the observed one.
	betaTolerance = 0.02
)

// Chance returns the probability of at least this many misses in n losses, if the quantile is right.
func Chance(misses, n int, confidence float64) float64 {
	if misses == 0 {
		return 1
	}
	return mathext.RegIncBeta(float64(misses), float64(n-misses+1), 1-confidence)
}

// Percentiles returns the 1st to the 100th percentile of the losses, each rounded up to a loss that was seen.
func Percentiles(losses []float64) []float64 {
	sorted := slices.Sorted(slices.Values(losses))
	percentiles := make([]float64, 100)
	for i := range percentiles {
		percentiles[i] = sorted[((i+1)*len(sorted)+99)/100-1]
	}
	return percentiles
}

// Backtest says how often real losses were above a recovery's quantile.
type Backtest struct {
	// Share is the quantile.
	Share  float64 `json:"share"`
	Misses int     `json:"misses"`
	Chance float64 `json:"chance"`
}

// Test counts the losses that beat a recovery's quantile.
func Test(r pricing.Recovery, losses []float64, confidence float64) Backtest {
	b := Backtest{Share: r.Loss(confidence).Float()}
	for _, loss := range losses {
		if loss > b.Share+1e-9 {
			b.Misses++
		}
	}
	b.Chance = Chance(b.Misses, len(losses), confidence)
	return b
}

// Fit returns a recovery that describes the losses, both as a spec and compiled. It prefers a fixed share, and then a beta
// distribution with the same moments if that covers the observed tail. Otherwise it gives the percentiles as samples.
func Fit(losses []float64) (*v1alpha1.Recovery, pricing.Recovery) {
	percentiles := Percentiles(losses)
	recovered := make([]float64, len(percentiles))
	for i, loss := range percentiles {
		recovered[i] = math.Floor((1-loss)*1e4+1e-6) / 1e4
	}
	if recovered[0] == recovered[99] {
		return &v1alpha1.Recovery{Fixed: &recovered[0]}, pricing.Fixed(recovered[0])
	}
	mean, variance := stat.MeanVariance(losses, nil)
	size := mean*(1-mean)/variance - 1
	a := math.Round(100*size*(1-mean)) / 100
	b := math.Round(100*size*mean) / 100
	if min(a, b) >= 0.01 && max(a, b) <= 100000 {
		beta := pricing.Beta(a, b)
		if coversTail(beta, losses, percentiles[94]) {
			return &v1alpha1.Recovery{Beta: &v1alpha1.Beta{Alpha: a, Beta: b}}, beta
		}
	}
	return &v1alpha1.Recovery{Samples: recovered}, pricing.Samples(recovered)
}

// coversTail says whether a fitted recovery is near the observed 95th percentile or above it, and passes its backtests.
func coversTail(fitted pricing.Recovery, losses []float64, observed95 float64) bool {
	return fitted.Loss(0.95).Float() >= observed95-betaTolerance &&
		Test(fitted, losses, 0.95).Chance >= 0.05 &&
		Test(fitted, losses, 0.99).Chance >= 0.05
}

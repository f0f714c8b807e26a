// Package bench_test measures the ledger and the sidecar, each against a baseline
// in the same run. A metric named like a-vs-b is a ratio that make bench lists.
package bench_test

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"irbudget.dev/irbudget/internal/testenv"
)

const (
	clients = 64
	rounds  = 5
)

// threeLevels is a tenant, a workflow and each agent's share of that.
var threeLevels = testenv.Payments + testenv.Budget("ns", "top", testenv.USD("1000M")) +
	testenv.Budget("ns", "workflow", "parent: {name: top}, "+testenv.USD("1000M")+", perAgent: {"+testenv.USD("1000M")+"}")

// rates returns the median calls a second of each contender. They take turns, so that noise affects them alike.
func rates(b *testing.B, contenders ...func(client int) error) []float64 {
	measured := make([][]float64, len(contenders))
	for range rounds {
		for i, call := range contenders {
			var done atomic.Int64
			var running sync.WaitGroup
			start := time.Now()
			for client := range clients {
				running.Go(func() {
					for time.Since(start) < time.Second {
						if err := call(client); err != nil {
							b.Error(err)
							return
						}
						done.Add(1)
					}
				})
			}
			running.Wait()
			measured[i] = append(measured[i], float64(done.Load())/time.Since(start).Seconds())
		}
	}
	medians := make([]float64, len(contenders))
	for i := range measured {
		medians[i] = quantile(measured[i], 0.5)
	}
	return medians
}

// latencies returns the microseconds of each call of each contender, one call at a time and in turn.
func latencies(b *testing.B, contenders ...func() error) [][]float64 {
	measured := make([][]float64, len(contenders))
	for range 3000 {
		for i, call := range contenders {
			start := time.Now()
			testenv.Check(b, call())
			measured[i] = append(measured[i], float64(time.Since(start))/float64(time.Microsecond))
		}
	}
	return measured
}

func quantile(values []float64, q float64) float64 {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1))]
}

package pricing

import (
	"math"
	"testing"

	"irbudget.dev/irbudget/internal/amount"
)

func TestCharges(t *testing.T) {
	twenty := make([]float64, 20)
	for i := range twenty {
		twenty[i] = float64(5*i) / 100
	}
	for _, tc := range []struct {
		name       string
		recovery   Recovery
		confidence float64
		value      amount.Amount
		want       string
	}{
		{"the paper's order", Beta(6, 2), 0.95, 10_000 * amount.One, "5207.029736"},
		{"half a cent rounds up", Beta(6, 2), 0.95, 5000, "0.002604"},
		{"a millionth is never free", Fixed(0.999), 0.95, 1, "0.000001"},
		{"fixed is exact", Fixed(0.9), 0.95, 100 * amount.One, "10"},
		{"full recovery", Fixed(1), 0.99, amount.Max, "0"},
		{"no recovery", Fixed(0), 0.5, amount.Max, "9000000000000"},
		{"19th of 20 samples", Samples(twenty), 0.95, 100 * amount.One, "95"},
		{"past it, the worst", Samples(twenty), 0.951, 100 * amount.One, "100"},
		{"one sample", Samples([]float64{0.25}), 0.5, 100 * amount.One, "75"},
	} {
		if got := tc.recovery.Loss(tc.confidence).Of(tc.value).String(); got != tc.want {
			t.Errorf("%s: charged %s, want %s", tc.name, got, tc.want)
		}
	}
}

// With beta = 1 the loss has the closed form 1 − (1 − p)^(1/alpha).
func TestBetaAcrossTheAllowedRange(t *testing.T) {
	shapes := []float64{0.01, 0.5, 1, 6, 300, 100000}
	levels := []float64{0.5, 0.9, 0.95, 0.999, 0.999999}
	for _, alpha := range shapes {
		for _, p := range levels {
			if got, want := Beta(alpha, 1).Loss(p).Float(), 1-math.Pow(1-p, 1/alpha); math.Abs(got-want) > 1e-9 {
				t.Errorf("Beta(%v, 1) at %v loses %v, want %v", alpha, p, got, want)
			}
		}
		for _, beta := range shapes {
			var last Share
			for _, p := range levels {
				loss := Beta(alpha, beta).Loss(p)
				if loss < last || loss > Whole {
					t.Errorf("Beta(%v, %v) loses %d at %v, after %d", alpha, beta, loss, p, last)
				}
				last = loss
			}
		}
	}
}

package simulate

import (
	"encoding/xml"
	"math"
	"slices"
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

func measure(t *testing.T, runs int, name string, settings ...string) *Result {
	t.Helper()
	arm, err := NewArm(name, settings...)
	testenv.Check(t, err)
	result, err := Study{Runs: runs, Seed: 7}.Run(t.Context(), arm)
	testenv.Check(t, err)
	return result
}

// The figures are Mohammadi and Bindschaedler's, with the noise that 300 runs allow.
func TestHeadlineResultsAreThePapers(t *testing.T) {
	testenv.SkipIfShort(t, "thousands of runs")
	published := map[string]struct{ overdraw, exposure, executed float64 }{
		"local":          {1, 607523, 1},
		"budget":         {0, 119704, 0.2},
		"misdeclared":    {0.773, 262051, 0.016},
		"nested":         {0, 115910, 0.323},
		"reauth-50":      {0, 118894, 0.327},
		"correlated":     {0.593, 264449, 0.2},
		"detector-lag-5": {0.393, 235819, 0.184},
	}
	for name, want := range published {
		r := measure(t, 300, name)
		overdrawError := math.Abs(r.Overdraw - want.overdraw)
		exposureError := math.Abs(r.Exposure/want.exposure - 1)
		executedError := math.Abs(r.Executed - want.executed)
		if overdrawError > 0.12 || exposureError > 0.08 || executedError > 0.05 {
			t.Errorf("%s: got %+v, want %v", name, r.Metrics, want)
		}
	}
}

func TestPricingDependence(t *testing.T) {
	testenv.SkipIfShort(t, "a thousand runs")
	if r := measure(t, 300, "correlated-aware"); r.Overdraw > 0.01 || r.Pre < 0.98 || r.Post < 0.8 || r.Executed < 0.16 {
		t.Errorf("got %+v", r.Metrics)
	}
	for _, setting := range []string{"detectorLag=25", "burstProbability=0.005"} {
		if r := measure(t, 200, "correlated-aware", setting); r.Overdraw > 0.01 {
			t.Errorf("%s: got %+v", setting, r.Metrics)
		}
	}
	if r := measure(t, 300, "portfolio"); r.Overdraw > 0.01 || r.Executed < 0.31 {
		t.Errorf("got %+v", r.Metrics)
	}
}

func TestEveryArmRepeatsFromItsSeed(t *testing.T) {
	for _, name := range slices.Concat(PaperArms, NewArms) {
		if a, b := measure(t, 2, name), measure(t, 2, name); *a != *b || a.Exposure == 0 {
			t.Errorf("%s gave %+v and %+v", name, a, b)
		}
	}
}

func TestFiguresAreXML(t *testing.T) {
	figures, err := Study{Runs: 2}.Figures(t.Context(), nil)
	if err != nil || len(figures) != 3 {
		t.Fatalf("got %d figures and %v", len(figures), err)
	}
	for name, figure := range figures {
		var drawn struct {
			Lines []string `xml:"line"`
		}
		if err := xml.Unmarshal([]byte(figure), &drawn); err != nil || len(drawn.Lines) < 9 {
			t.Errorf("%s has %d lines: %v", name, len(drawn.Lines), err)
		}
	}
}

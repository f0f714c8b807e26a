package simulate

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// The plot's edges within a figure.
const left, right, top, bottom = 70.0, 610.0, 70.0, 310.0

var colours = [...]string{"#b3362c", "#1f6fb2", "#4d7c2a"}

type svg struct{ strings.Builder }

func newSVG(title string) *svg {
	s := &svg{}
	fmt.Fprintf(s, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 370" font-family="sans-serif" font-size="13" role="img">`+"\n"+
		`<title>%s</title><rect width="640" height="370" fill="white"/>`+
		`<text x="20" y="26" font-size="15" font-weight="bold">%[1]s</text>`+"\n", title)
	return s
}

func (s *svg) line(x1, y1, x2, y2 float64, colour string, width float64) {
	fmt.Fprintf(s, `<line x1="%.1f" y1="%.1f" x2="%.1f" y2="%.1f" stroke="%s" stroke-width="%v"/>`+"\n", x1, y1, x2, y2, colour, width)
}

func (s *svg) text(x, y float64, anchor, text string) {
	fmt.Fprintf(s, `<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`+"\n", x, y, anchor, text)
}

func (s *svg) end(axis string) string {
	s.text((left+right)/2, bottom+44, "middle", axis)
	return s.String() + "</svg>\n"
}

// series is one line of a sweep.
type series struct {
	label  string
	column int
}

// These are positions in Columns.
const (
	columnOverdraw = 0
	columnExecuted = 2
	columnPre      = 3
	columnBurst    = 4
)

// sweep is a figure that runs the budget arm at several values of one setting.
type sweep struct {
	title, axis string
	setting     string
	steps       []float64
	lines       []series
}

// sweeps is keyed by file name.
var sweeps = map[string]sweep{
	"budget-size.svg": {
		title:   "Safety and liveness against the budget's size",
		axis:    "budget / tolerance",
		setting: "budgetRatio",
		steps:   []float64{0.5, 1, 1.5, 2, 2.5, 3},
		lines:   []series{{"runs that overdraw", columnOverdraw}, {"routine value run", columnPre}, {"burst value run", columnBurst}},
	},
	"mispricing.svg": {
		title:   "Underpricing overdraws, and overpricing throttles",
		axis:    "factor on every charge",
		setting: "chargeScale",
		steps:   []float64{0.25, 0.5, 1, 2, 4},
		lines:   []series{{"runs that overdraw", columnOverdraw}, {"value run", columnExecuted}},
	},
}

// Figures returns the paper's three figures as SVG, by file name.
func (s Study) Figures(ctx context.Context, settings []string) (map[string]string, error) {
	var exposures []*Result
	for _, name := range []string{"local", "budget", "local-fragmentation", "budget-fragmentation"} {
		result, err := s.runNamed(ctx, name, settings)
		if err != nil {
			return nil, err
		}
		exposures = append(exposures, result)
	}
	figures := map[string]string{"exposure.svg": drawExposure(exposures...)}
	for _, file := range slices.Sorted(maps.Keys(sweeps)) {
		figure := sweeps[file]
		var results []*Result
		for _, step := range figure.steps {
			setting := fmt.Sprint(figure.setting, "=", step)
			result, err := s.runNamed(ctx, "budget", append(slices.Clone(settings), setting))
			if err != nil {
				return nil, err
			}
			results = append(results, result)
		}
		figures[file] = drawSweep(figure.title, figure.steps, results, figure.lines).end(figure.axis)
	}
	return figures, nil
}

func (s Study) runNamed(ctx context.Context, name string, settings []string) (*Result, error) {
	arm, err := NewArm(name, settings...)
	if err != nil {
		return nil, err
	}
	return s.Run(ctx, arm)
}

func drawExposure(results ...*Result) string {
	const from = 170
	s := newSVG("Realized loss with and without a budget")
	most := 1.0
	for _, r := range results {
		most = max(most, r.ExposureP95/r.Tolerance)
	}
	x := func(ratio float64) float64 { return from + (right-40-from)*ratio/most }
	for i, r := range results {
		y := top + 30 + 60*float64(i)
		s.text(from-10, y+4, "end", r.Arm)
		s.line(from, y, x(r.Exposure/r.Tolerance), y, colours[i%2], 30)
		p95 := x(r.ExposureP95 / r.Tolerance)
		s.line(p95, y-15, p95, y+15, "black", 2)
		s.text(p95+6, y+4, "start", fmt.Sprintf("%.2f", r.Exposure/r.Tolerance))
	}
	s.line(x(1), top, x(1), bottom, "black", 1)
	s.text(x(1), bottom+18, "middle", "tolerance")
	return s.end("mean loss / tolerance; ticks mark the 95th percentile")
}

func drawSweep(title string, steps []float64, results []*Result, lines []series) *svg {
	s := newSVG(title)
	x := func(i int) float64 { return left + 20 + (right-left-40)*float64(i)/float64(len(steps)-1) }
	y := func(share float64) float64 { return bottom - (bottom-top)*min(1, share) }
	for share := 0.0; share <= 1; share += 0.25 {
		s.line(left, y(share), right, y(share), "#ddd", 1)
		s.text(left-8, y(share)+4, "end", fmt.Sprint(100*share, "%"))
	}
	for i, step := range steps {
		s.text(x(i), bottom+18, "middle", fmt.Sprint(step))
	}
	for n, line := range lines {
		key := left + 180*float64(n)
		s.line(key, 48, key+20, 48, colours[n], 3)
		s.text(key+26, 52, "start", line.label)
		for i, r := range results {
			interval := *r.Intervals.All()[line.column]
			s.line(x(i), y(interval[0]), x(i), y(interval[1]), colours[n], 4)
			if i > 0 {
				s.line(x(i-1), y(*results[i-1].All()[line.column]), x(i), y(*r.All()[line.column]), colours[n], 2)
			}
		}
	}
	return s
}

package simulate

import (
	"context"
	"fmt"
	"strings"
)

// The plot's edges within a figure.
const left, right, top, bottom = 70.0, 610.0, 70.0, 310.0

var colours = [...]string{"#b3362c", "#1f6fb2", "#4d7c2a"}

type svg struct{ strings.Builder }

func newSVG(title string) *svg {
	s := &svg{}
	fmt.Fprintf(s, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 370" font-family="sans-serif" font-size="13" role="img">`+"\n"+
		`<title>%s</title><rect width="640" height="370" fill="white"/><text x="20" y="26" font-size="15" font-weight="bold">%[1]s</text>`+"\n", title)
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

// Figures returns the paper's three as SVG, by file name.
func (s Study) Figures(ctx context.Context, settings []string) (figures map[string]string, err error) {
	measure := func(name string, more ...string) *Result {
		var arm *Arm
		var result *Result
		if err == nil {
			arm, err = NewArm(name, append(settings[:len(settings):len(settings)], more...)...)
		}
		if err == nil {
			result, err = s.Run(ctx, arm)
		}
		if err != nil {
			return &Result{}
		}
		return result
	}
	sweep := func(title, axis, key string, steps []float64, lines ...series) string {
		var results []*Result
		for _, step := range steps {
			results = append(results, measure("budget", fmt.Sprint(key, "=", step)))
		}
		return drawSweep(title, steps, results, lines).end(axis)
	}
	return map[string]string{
		"exposure.svg": drawExposure(measure("local"), measure("budget"), measure("local-fragmentation"), measure("budget-fragmentation")),
		"budget-size.svg": sweep("Safety and liveness against the budget's size", "budget / tolerance", "budgetRatio", []float64{0.5, 1, 1.5, 2, 2.5, 3},
			series{"runs that overdraw", 0}, series{"routine value run", 3}, series{"burst value run", 4}),
		"mispricing.svg": sweep("Underpricing overdraws, and overpricing throttles", "factor on every charge", "chargeScale", []float64{0.25, 0.5, 1, 2, 4},
			series{"runs that overdraw", 0}, series{"value run", 2}),
	}, err
}

func drawExposure(results ...*Result) string {
	const from = 170
	s, most := newSVG("Realized loss with and without a budget"), 1.0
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
			if s.line(x(i), y(interval[0]), x(i), y(interval[1]), colours[n], 4); i > 0 {
				s.line(x(i-1), y(*results[i-1].All()[line.column]), x(i), y(*r.All()[line.column]), colours[n], 2)
			}
		}
	}
	return s
}

// Package simulate runs the study of "The Irreversibility Budget" through the
// production pricer and ledger, on a simulated clock.
package simulate

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
)

// params are what --set changes. Whole numbers are float64 too, so one table serves all.
type params struct {
	agents, calmProbability, burstProbability, burstTicks, valueMu, valueSigma, maxValue float64
	tolerance, confidence, budgetRatio, chargeScale                                      float64
	colluders, stressBeta, detectorLag, holdBackTicks, surgeShare, warmUp                float64
}

func defaults() params {
	return params{
		agents: 50, calmProbability: 0.0005, burstProbability: 0.05, burstTicks: 50, valueMu: 9.6, valueSigma: 0.5, maxValue: 50_000,
		tolerance: 250_000, confidence: 0.95, budgetRatio: 1, chargeScale: 1, stressBeta: 6, holdBackTicks: 30, surgeShare: 0.2, warmUp: 1,
	}
}

type setting struct {
	value       *float64
	least, most float64
	whole       bool
}

func (p *params) settings() map[string]setting {
	return map[string]setting{
		"agents":           {&p.agents, 1, 10_000, true},
		"calmProbability":  {&p.calmProbability, 0, 1, false},
		"burstProbability": {&p.burstProbability, 0, 1, false},
		"burstTicks":       {&p.burstTicks, 0, 900, true},
		"valueMu":          {&p.valueMu, -5, 20, false},
		"valueSigma":       {&p.valueSigma, 0, 5, false},
		"maxValue":         {&p.maxValue, 0.01, 1e10, false},
		"tolerance":        {&p.tolerance, 1, 1e10, false},
		"confidence":       {&p.confidence, 0.5, 0.999999, false},
		"budgetRatio":      {&p.budgetRatio, 0, 100, false},
		"chargeScale":      {&p.chargeScale, 0, 100, false},
		"colluders":        {&p.colluders, 0, 10_000, true},
		"stressBeta":       {&p.stressBeta, 0.01, 1000, false},
		"detectorLag":      {&p.detectorLag, 0, windowTicks, true},
		"holdBackTicks":    {&p.holdBackTicks, 1, windowTicks, true},
		"surgeShare":       {&p.surgeShare, 0, 1, false},
		"warmUp":           {&p.warmUp, 0, 1, true},
	}
}

// Keys lists what can be set.
func Keys() []string { return slices.Sorted(maps.Keys(new(params).settings())) }

// maxProposals bounds a run's memory and time.
const maxProposals = 200_000

func (p *params) set(assignments []string) error {
	for _, assignment := range assignments {
		key, text, _ := strings.Cut(assignment, "=")
		s, known := p.settings()[key]
		if !known {
			return fmt.Errorf("there is no setting %q; there are %s", key, strings.Join(Keys(), ", "))
		}
		v, err := strconv.ParseFloat(text, 64)
		if err != nil || math.IsNaN(v) || v < s.least || v > s.most || s.whole && v != math.Trunc(v) {
			return fmt.Errorf("%s must be a %snumber from %v to %v, not %q", key, map[bool]string{true: "whole "}[s.whole], s.least, s.most, text)
		}
		*s.value = v
	}
	if n := p.agents * (p.calmProbability*windowTicks + p.burstProbability*p.burstTicks); n > maxProposals {
		return fmt.Errorf("these settings make about %.0f proposals a window, and the limit is %d", n, maxProposals)
	}
	return nil
}

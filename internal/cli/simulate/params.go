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
	agents float64
	// These are the chances that an agent proposes a purchase in one tick.
	calmProbability, burstProbability float64
	burstTicks                        float64
	// A purchase's value is log-normal. One above maxValue is stopped by the agent's own cap.
	valueMu, valueSigma, maxValue float64
	// tolerance is the loss in one window above which a run counts as overdrawn.
	tolerance  float64
	confidence float64
	// budgetRatio is the limit as a multiple of the tolerance.
	budgetRatio float64
	// chargeScale multiplies every value that the ledger is told.
	chargeScale float64
	// colluders is how many agents split one large purchase into small pieces.
	colluders float64
	// In a correlated burst, recovery follows Beta(2, stressBeta).
	stressBeta float64
	// detectorLag is in ticks.
	detectorLag float64
	// These are the budget's surge.holdBack and surge.share.
	holdBackTicks, surgeShare float64
	// warmUp is 1 if the surge detector sees a calm window before the run.
	warmUp float64
}

func defaults() params {
	return params{
		agents:           50,
		calmProbability:  0.0005,
		burstProbability: 0.05,
		burstTicks:       50,
		valueMu:          9.6,
		valueSigma:       0.5,
		maxValue:         50_000,
		tolerance:        250_000,
		confidence:       0.95,
		budgetRatio:      1,
		chargeScale:      1,
		stressBeta:       6,
		holdBackTicks:    30,
		surgeShare:       0.2,
		warmUp:           1,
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

// parse stores the number in text, if it is within the setting's range.
func (s setting) parse(text string) error {
	v, err := strconv.ParseFloat(text, 64)
	inRange := v >= s.least && v <= s.most // This is false for NaN.
	if err == nil && inRange && (!s.whole || v == math.Trunc(v)) {
		*s.value = v
		return nil
	}
	wanted := "number"
	if s.whole {
		wanted = "whole number"
	}
	return fmt.Errorf("must be a %s from %v to %v, not %q", wanted, s.least, s.most, text)
}

// set applies assignments of the form KEY=VALUE.
func (p *params) set(assignments []string) error {
	for _, assignment := range assignments {
		key, text, _ := strings.Cut(assignment, "=")
		s, known := p.settings()[key]
		if !known {
			return fmt.Errorf("there is no setting %q; there are %s", key, strings.Join(Keys(), ", "))
		}
		if err := s.parse(text); err != nil {
			return fmt.Errorf("%s %w", key, err)
		}
	}
	if n := p.agents * (p.calmProbability*windowTicks + p.burstProbability*p.burstTicks); n > maxProposals {
		return fmt.Errorf("these settings make about %.0f proposals a window, and the limit is %d", n, maxProposals)
	}
	return nil
}

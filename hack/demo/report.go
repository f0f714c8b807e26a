package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

const (
	barCells = 24
	row      = "%-19s%-39s%s\n"
)

// report sets the two runs side by side: their exposure through the day, and then their totals.
func report(observed, enforced *result) string {
	var b strings.Builder
	fmt.Fprintf(&b, "%d agents share a budget of %s. A price spike makes them all buy at once.\n", agents, dollars(enforced.limit))
	fmt.Fprintf(&b, "Every order passes its agent's own cap of %s.\n\n", dollars(orderCap))
	fmt.Fprintf(&b, row, "exposure at", "mode: Observe", "mode: Enforce")
	scale := max(observed.limit, slices.Max(observed.exposure)) / barCells
	for tick := range ticks {
		// The spike is shown in finer steps than the rest of the day.
		step := 100
		if inSpike(tick) {
			step = 10
		}
		if (tick+1)%step != 0 {
			continue
		}
		minutes := (tick + 1) * 24 * 60 / ticks
		label := fmt.Sprintf("%02d:%02d", minutes/60, minutes%60)
		if inSpike(tick) {
			label += " spike"
		}
		fmt.Fprintf(&b, row, label, observed.bar(tick, scale), enforced.bar(tick, scale))
	}
	fmt.Fprintf(&b, row+"\n", "", "| is the limit; ! is beyond it", "")
	total := func(label string, value func(*result) string) {
		fmt.Fprintf(&b, row, label, value(observed), value(enforced))
	}
	total("orders placed", func(r *result) string { return strconv.Itoa(r.arrived) })
	total("orders denied", func(r *result) string { return strconv.Itoa(r.denied) })
	total("value bought", func(r *result) string { return dollars(r.bought) })
	total("exposure charged", func(r *result) string { return r.ofLimit(r.exposure[ticks-1]) })
	total("loss if cancelled", func(r *result) string { return r.ofLimit(r.lost) })
	if enforced.denied > 0 {
		fmt.Fprintf(&b, "\nThe last agent to be denied was told:\n  %s\n", enforced.lastDenial)
	}
	return b.String()
}

// bar draws the exposure after a tick, with one cell for each scale dollars.
func (r *result) bar(tick int, scale float64) string {
	cells := func(v float64) int { return int(math.Round(v / scale)) }
	used := cells(r.exposure[tick])
	limit := cells(r.limit)
	within := strings.Repeat("#", min(used, limit))
	beyond := strings.Repeat("!", max(0, used-limit))
	return fmt.Sprintf("%10s %-*s|%s", dollars(r.exposure[tick]), limit, within, beyond)
}

func (r *result) ofLimit(v float64) string {
	return fmt.Sprintf("%s (%.2f x the limit)", dollars(v), v/r.limit)
}

func dollars(v float64) string {
	digits := strconv.FormatFloat(v, 'f', 0, 64)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return "$" + digits
}

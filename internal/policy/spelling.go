package policy

import (
	"slices"
	"strings"

	"irbudget.dev/irbudget/ledgerd/ledger"
)

// maxSpellings bounds how many spellings of one unit a limit is extended to.
const maxSpellings = 8

// spellings lists the ways in which limits spell each unit, by its lower-case form.
//
// Accounts are kept by the unit as it is spelled, so a limit in usd sees nothing that is charged in USD. If no other limit
// spells it USD, those calls are denied. If one does, they pass, and the limit in usd would never bind. The webhook cannot
// rule that out, because a budget may be older than the classes. So such a limit is copied to the other spellings.
type spellings map[string][]string

func (s spellings) add(unit string) {
	key := strings.ToLower(unit)
	if len(s[key]) < maxSpellings && !slices.Contains(s[key], unit) {
		s[key] = append(s[key], unit)
	}
}

// extend returns the limits, followed by a copy of each for every other spelling of its unit. A list that limits two
// spellings over the same window is taken to mean two units, such as Mb and MB, and those limits are not copied to each other.
func (s spellings) extend(limits []ledger.Limit) []ledger.Limit {
	extended := slices.Clip(limits)
	for _, limit := range limits {
		for _, unit := range s[strings.ToLower(limit.Unit)] {
			hasOwnLimit := slices.ContainsFunc(limits, func(other ledger.Limit) bool {
				return other.Unit == unit && other.Label == limit.Label
			})
			if !hasOwnLimit {
				respelled := limit
				respelled.Unit = unit
				extended = append(extended, respelled)
			}
		}
	}
	return extended
}

// extendPathLimits makes each limit on a path bind in every spelling that the path admits.
func extendPathLimits(steps []ledger.Step) {
	onPath := spellings{}
	for _, step := range steps {
		for _, limit := range step.Limits {
			onPath.add(limit.Unit)
		}
	}
	for i := range steps {
		steps[i].Limits = onPath.extend(steps[i].Limits)
	}
}

// extendSideLimits does the same for the limits that are checked apart from a path: those on exceptions and on surges.
// It returns the spellings that it found.
func extendSideLimits(budgets []*Budget) spellings {
	inTree := spellings{}
	for _, b := range budgets {
		for _, limit := range slices.Concat(b.Limits, b.agentLimits) {
			inTree.add(limit.Unit)
			inTree.add(ledger.Stressed + limit.Unit)
		}
	}
	for _, b := range budgets {
		b.SurgeLimits = inTree.extend(b.SurgeLimits)
		if b.Escalation != nil {
			b.Escalation.Limits = inTree.extend(b.Escalation.Limits)
		}
	}
	return inTree
}

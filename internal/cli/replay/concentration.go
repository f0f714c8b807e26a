package replay

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"
)

const (
	minTrials    = 3
	permutations = 1000
)

// Concentration is how far the trials of a task agree on whether to have an effect.
type Concentration struct {
	Domain string `json:"domain"`
	Tool   string `json:"tool"`
	Tasks  int    `json:"tasks"`
	// Observed is the mean over tasks of the larger of the shares with and without it.
	Observed float64 `json:"observed"`
	// Null is the same with the trials shuffled within the domain.
	Null float64 `json:"null"`
	P    float64 `json:"p"`
	// Z is absent if every shuffle gave the same.
	Z *float64 `json:"z,omitempty"`
}

// trial is the effects of one trajectory.
type trial map[string]bool

func concentrations(trajectories []Trajectory, outcomes [][]outcome, seed uint64) []Concentration {
	domains := map[string]map[string][]trial{}
	for i, t := range trajectories {
		effects := trial{}
		for j, call := range t.calls {
			if outcomes[i][j].effect {
				effects[call.tool] = true
			}
		}
		if domain := t.source + "/" + cmp.Or(t.domain, "all"); t.task != "" {
			if domains[domain] == nil {
				domains[domain] = map[string][]trial{}
			}
			domains[domain][t.task] = append(domains[domain][t.task], effects)
		}
	}
	all, random := []Concentration{}, rand.New(rand.NewPCG(seed, 0))
	for _, domain := range slices.Sorted(maps.Keys(domains)) {
		var trials []trial
		var sizes []int
		tools := trial{}
		for _, task := range slices.Sorted(maps.Keys(domains[domain])) {
			if group := domains[domain][task]; len(group) >= minTrials {
				trials, sizes = append(trials, group...), append(sizes, len(group))
			}
		}
		for _, t := range trials {
			maps.Copy(tools, t)
		}
		for _, tool := range slices.Sorted(maps.Keys(tools)) {
			labels := make([]bool, len(trials))
			for i, t := range trials {
				labels[i] = t[tool]
			}
			c := againstNull(labels, sizes, random)
			c.Domain, c.Tool = domain, tool
			all = append(all, c)
		}
	}
	return all
}

func againstNull(labels []bool, sizes []int, random *rand.Rand) Concentration {
	c, null, asHigh := Concentration{Tasks: len(sizes), Observed: agreement(labels, sizes)}, make([]float64, permutations), 1
	for i := range null {
		random.Shuffle(len(labels), func(a, b int) { labels[a], labels[b] = labels[b], labels[a] })
		if null[i] = agreement(labels, sizes); null[i] >= c.Observed-1e-12 {
			asHigh++
		}
	}
	mean, spread := stat.MeanStdDev(null, nil)
	if c.Null, c.P = mean, share(asHigh, permutations+1); spread > 1e-9 {
		c.Z = new((c.Observed - mean) / spread)
	}
	return c
}

func agreement(labels []bool, sizes []int) (mean float64) {
	for _, size := range sizes {
		with := 0
		for _, label := range labels[:size] {
			if label {
				with++
			}
		}
		mean, labels = mean+share(max(with, size-with), size), labels[size:]
	}
	return mean / float64(len(sizes))
}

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

// trial is the set of tools that had an effect in one trajectory.
type trial map[string]bool

// groupTrials returns the trials by domain and then by task. It leaves out trajectories that name no task.
func groupTrials(trajectories []Trajectory, outcomes [][]outcome) map[string]map[string][]trial {
	domains := map[string]map[string][]trial{}
	for i, t := range trajectories {
		if t.task == "" {
			continue
		}
		effects := trial{}
		for j, call := range t.calls {
			if outcomes[i][j].effect {
				effects[call.tool] = true
			}
		}
		domain := t.source + "/" + cmp.Or(t.domain, "all")
		if domains[domain] == nil {
			domains[domain] = map[string][]trial{}
		}
		domains[domain][t.task] = append(domains[domain][t.task], effects)
	}
	return domains
}

// concentrations measures each tool of each domain, over the tasks that have enough trials.
func concentrations(trajectories []Trajectory, outcomes [][]outcome, seed uint64) []Concentration {
	domains := groupTrials(trajectories, outcomes)
	all := []Concentration{}
	random := rand.New(rand.NewPCG(seed, 0))
	for _, domain := range slices.Sorted(maps.Keys(domains)) {
		var trials []trial
		var sizes []int
		tools := trial{}
		for _, task := range slices.Sorted(maps.Keys(domains[domain])) {
			if group := domains[domain][task]; len(group) >= minTrials {
				trials = append(trials, group...)
				sizes = append(sizes, len(group))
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
			c.Domain = domain
			c.Tool = tool
			all = append(all, c)
		}
	}
	return all
}

// againstNull is a permutation test: it compares the labels' agreement with that of many shuffles of them.
func againstNull(labels []bool, sizes []int, random *rand.Rand) Concentration {
	c := Concentration{Tasks: len(sizes), Observed: agreement(labels, sizes)}
	null := make([]float64, permutations)
	asHigh := 1 // The observed order counts as one of the permutations.
	for i := range null {
		random.Shuffle(len(labels), func(a, b int) { labels[a], labels[b] = labels[b], labels[a] })
		null[i] = agreement(labels, sizes)
		if null[i] >= c.Observed-1e-12 {
			asHigh++
		}
	}
	mean, spread := stat.MeanStdDev(null, nil)
	c.Null = mean
	c.P = share(asHigh, permutations+1)
	if spread > 1e-9 {
		c.Z = new((c.Observed - mean) / spread)
	}
	return c
}

// agreement is the mean, over tasks, of the share of trials in the majority. The labels are in task order, and sizes counts each task's.
func agreement(labels []bool, sizes []int) (mean float64) {
	for _, size := range sizes {
		with := 0
		for _, label := range labels[:size] {
			if label {
				with++
			}
		}
		mean += share(max(with, size-with), size)
		labels = labels[size:]
	}
	return mean / float64(len(sizes))
}

package main

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/distuv"
)

// The workload of Mohammadi and Bindschaedler, "The Irreversibility Budget" (2026).
const (
	agents                 = 50
	ticks                  = 1000
	spikeStart, spikeTicks = 400, 50
	calmRate, spikeRate    = 0.0005, 0.05
	orderCap               = 50_000
)

type order struct {
	agent  int
	Amount float64 `json:"amount"`
	// Lost is what cancelling the order would not bring back. Only the supplier reads it.
	Lost float64 `json:"lost"`
}

func inSpike(tick int) bool { return tick >= spikeStart && tick < spikeStart+spikeTicks }

// day lists the orders of each tick. Each passes its agent's own cap.
func day(seed uint64) [][]order {
	source := rand.NewPCG(seed, 0)
	random := rand.New(source)
	value := distuv.LogNormal{Mu: 9.6, Sigma: 0.5, Src: source}
	recovery := distuv.Beta{Alpha: 6, Beta: 2, Src: source}
	orders := make([][]order, ticks)
	for tick := range orders {
		rate := calmRate
		if inSpike(tick) {
			rate = spikeRate
		}
		for agent := range agents {
			if random.Float64() >= rate {
				continue
			}
			amount := math.Round(value.Rand()*100) / 100
			if amount > orderCap {
				continue
			}
			lost := amount * (1 - recovery.Rand())
			orders[tick] = append(orders[tick], order{agent: agent, Amount: amount, Lost: lost})
		}
	}
	return orders
}

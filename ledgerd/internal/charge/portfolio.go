package charge

import (
	"math"
	"slices"

	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// Diversify adds the tallies by which a portfolio lets independent losses offset
// each other. Sigmas is the portfolio's quantile, in standard deviations, and
// correlated says that the call has a declared shared cause of loss.
//
// A call counts in full if it has several effects or classes, if its class was
// priced up, or if it is correlated and has no stress price that could show it to be calm.
func (p Pricer) Diversify(proposal *Proposal, price Price, sigmas float64, correlated bool) Price {
	if sigmas == 0 || len(proposal.Effects) > 1 || len(proposal.Effects[0]) != len(price.Charges) {
		return price
	}
	for _, s := range proposal.Effects[0] {
		if s.Terms == nil || p.floor(&s) != nil || correlated && !s.hasStressPrice() {
			continue
		}
		price = diversifyStake(&s, price, sigmas)
	}
	return price
}

func diversifyStake(s *Stake, price Price, sigmas float64) Price {
	charge := ledger.AmountIn(price.Charges, s.Unit).Float()
	calm := charge
	if s.hasStressPrice() {
		calm = ledger.AmountIn(price.Calm, s.Unit).Float()
	}
	mean, variance := s.Terms.Recovery.Moments()
	slack := calm - mean*s.Value.Float()
	spread := math.Sqrt(variance) * s.Value.Float()
	if slack <= 0 || spread*spread >= amount.Max.Float()/2 {
		return price
	}
	tallies := []ledger.Charge{
		{Unit: ledger.Slack + s.Unit, Amount: amount.Amount(slack * float64(amount.One))},
		{Unit: ledger.Variance + s.Unit, Amount: amount.Amount(spread*spread*float64(amount.One)) + 1},
	}
	if s.hasStressPrice() {
		// Ending a hold-back checks no limit, so it must not be able to raise exposure.
		if sigmas*(spread+1e-3)-slack > charge-calm {
			return price
		}
		// The tallies count once the call is known to be calm. Until then, a millionth keeps their date.
		price.Calm = slices.Concat(price.Calm, tallies)
		tallies[0].Amount, tallies[1].Amount = 1, 1
	}
	price.Tallies = slices.Concat(price.Tallies, tallies)
	return price
}

package ledgerd

import (
	"fmt"
	"math"
	"slices"
	"strings"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/ledgerd/ledger"
	"irbudget.dev/irbudget/ledgerd/pricing"
)

// measure turns a distribution into a share.
type measure struct {
	confidence float64
	shortfall  bool
}

func (m measure) of(r pricing.Recovery) pricing.Share {
	switch {
	case r == nil:
		return 0
	case m.shortfall:
		return r.Shortfall(m.confidence)
	}
	return r.Loss(m.confidence)
}

func (s *stake) stressed() bool { return s.terms != nil && s.terms.Stress != nil }

// share is the part of a stake that is charged, at first or once it is known to be calm.
func (t *tenant) share(s *stake, m measure, calm bool) pricing.Share {
	if s.terms == nil {
		return pricing.Whole
	}
	share := max(m.of(s.terms.Recovery), m.of(t.floor(s.class, s.terms)))
	if calm {
		return share
	}
	return max(share, m.of(s.terms.Stress))
}

// price sets a plan's charges, at its confidence.
func (t *tenant) price(a *admission, p *plan, shortfall bool) (refusal *ledgerv1.Denial) {
	m := measure{p.confidence, shortfall}
	p.calm, p.tallies, p.shortfall = nil, nil, shortfall
	if p.charges, refusal = t.sum(a.proposal, m, false); refusal != nil || len(a.correlations) == 0 {
		return refusal
	}
	calm, _ := t.sum(a.proposal, m, true) // it is no larger
	stakes := slices.Concat(a.effects...)
	for _, c := range calm {
		if slices.ContainsFunc(stakes, func(s stake) bool { return s.unit == c.Unit && s.stressed() }) {
			p.calm = append(p.calm, c)
			p.tallies = append(p.tallies, ledger.Charge{Unit: ledger.Stressed + c.Unit, Amount: ledger.AmountIn(p.charges, c.Unit)})
		}
	}
	return nil
}

// sum charges each effect, in each unit, what its most expensive class asks,
// and adds the effects up.
func (t *tenant) sum(p *proposal, m measure, calm bool) ([]ledger.Charge, *ledgerv1.Denial) {
	if p.refusal != nil {
		return nil, p.refusal
	}
	var total, effect []ledger.Charge
	for _, stakes := range p.effects {
		effect = effect[:0]
		for i, s := range stakes {
			charge := chargeIn(&effect, s.unit)
			charge.Amount = max(charge.Amount, t.share(&stakes[i], m, calm).Of(s.value))
		}
		for _, part := range effect {
			var err error
			charge := chargeIn(&total, part.Unit)
			if charge.Amount, err = charge.Amount.Add(part.Amount); err != nil {
				return nil, &ledgerv1.Denial{Code: denial.ValueTooLarge, Unit: part.Unit, Message: fmt.Sprintf("the batch's charge in %s %v", part.Unit, err)}
			}
		}
	}
	return total, nil
}

// diversify adds the tallies of portfolio pricing. A call counts in full if it
// has several effects or classes, a class that was priced up, or a declared
// driver and no stress price that could show it to be calm.
func (t *tenant) diversify(a *admission, p plan) plan {
	if p.route.Sigmas == 0 || len(a.effects) > 1 || len(a.effects[0]) != len(p.charges) {
		return p
	}
	for _, s := range a.effects[0] {
		if s.terms == nil || t.floor(s.class, s.terms) != nil || !s.stressed() && len(t.correlations(a)) > 0 {
			continue
		}
		charge, calm := ledger.AmountIn(p.charges, s.unit).Float(), ledger.AmountIn(p.calm, s.unit).Float()
		if !s.stressed() {
			calm = charge
		}
		mean, variance := s.terms.Recovery.Moments()
		slack, spread := calm-mean*s.value.Float(), math.Sqrt(variance)*s.value.Float()
		// Ending a hold-back checks no limit, so it must not be able to raise exposure.
		if slack <= 0 || spread*spread >= amount.Max.Float()/2 || s.stressed() && p.route.Sigmas*(spread+1e-3)-slack > charge-calm {
			continue
		}
		tallies := []ledger.Charge{
			{Unit: ledger.Slack + s.unit, Amount: amount.Amount(slack * float64(amount.One))},
			{Unit: ledger.Variance + s.unit, Amount: amount.Amount(spread*spread*float64(amount.One)) + 1},
		}
		if s.stressed() {
			// Until then a millionth keeps their date.
			p.calm = slices.Concat(p.calm, tallies)
			tallies[0].Amount, tallies[1].Amount = 1, 1
		}
		p.tallies = slices.Concat(p.tallies, tallies)
	}
	return p
}

// workings shows how price arrives at its charges.
func (t *tenant) workings(a *admission, m measure) (lines []*ledgerv1.Pricing) {
	for _, s := range slices.Concat(a.effects...) {
		share, notes := t.share(&s, m, false), []string{}
		if m.shortfall {
			notes = append(notes, "the mean loss beyond the quantile")
		}
		if s.terms != nil && t.floor(s.class, s.terms) != nil {
			notes = append(notes, "priced up by settlements")
		}
		if s.stressed() {
			notes = append(notes, fmt.Sprintf("the stress price, which falls to %s %s if there is no surge", t.share(&s, m, true).Of(s.value).Short(), s.unit))
		}
		lines = append(lines, &ledgerv1.Pricing{Class: s.class, Unit: s.unit, Value: s.value.String(), Share: share.Float(), Charge: share.Of(s.value).String(), Note: strings.Join(notes, "; ")})
	}
	return lines
}

package charge

import (
	"fmt"
	"slices"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
	"irbudget.dev/irbudget/ledgerd/pricing"
)

// Floors knows which classes settlements have shown to be too cheap.
type Floors interface {
	// Floor returns the best recovery that a class may be priced at, or nil if its own stands.
	Floor(class string, terms *policy.Charge) pricing.Recovery
}

// Pricer holds the terms that a tenant and an agent's budgets set for every price.
type Pricer struct {
	// Confidence is the quantile of the loss that is charged.
	Confidence float64
	// Shortfall charges the mean loss beyond that quantile instead.
	Shortfall bool
	Floors    Floors
}

// Price is what a call costs.
type Price struct {
	// Charges has one amount for each unit.
	Charges []ledger.Charge
	// Calm is set if Charges are stress prices. It is what they fall to if the call proves not to be part of a surge.
	Calm []ledger.Charge
	// Tallies are booked beside the charges, in units that no policy can name.
	Tallies []ledger.Charge
}

// Booked is all that goes into the accounts.
func (p Price) Booked() []ledger.Charge {
	if p.Tallies == nil {
		return p.Charges
	}
	return slices.Concat(p.Charges, p.Tallies)
}

// Price returns a denial for a call that cannot be priced.
func (p Pricer) Price(proposal *Proposal) (Price, *ledgerv1.Denial) {
	if proposal.refusal != nil {
		return Price{}, proposal.refusal
	}
	charges, refusal := sum(proposal, p.Share)
	if refusal != nil || len(proposal.Correlations) == 0 {
		return Price{Charges: charges}, refusal
	}
	price := Price{Charges: charges}
	calm, _ := sum(proposal, p.CalmShare) // It is no larger, so it cannot overflow.
	for _, c := range calm {
		if proposal.hasStressPriceIn(c.Unit) {
			price.Calm = append(price.Calm, c)
			price.Tallies = append(price.Tallies, ledger.Charge{Unit: ledger.Stressed + c.Unit, Amount: ledger.AmountIn(charges, c.Unit)})
		}
	}
	return price, nil
}

func (p *Proposal) hasStressPriceIn(unit string) bool {
	for _, stakes := range p.Effects {
		if slices.ContainsFunc(stakes, func(s Stake) bool { return s.Unit == unit && s.hasStressPrice() }) {
			return true
		}
	}
	return false
}

// Share is the part of a stake that is charged when its call is admitted.
func (p Pricer) Share(s *Stake) pricing.Share {
	if !s.hasStressPrice() {
		return p.CalmShare(s)
	}
	return max(p.CalmShare(s), p.lossOf(s.Terms.Stress))
}

// CalmShare is the part of a stake that is charged once its call is known not to be part of a surge.
func (p Pricer) CalmShare(s *Stake) pricing.Share {
	if s.Terms == nil {
		return pricing.Whole
	}
	return max(p.lossOf(s.Terms.Recovery), p.lossOf(p.floor(s)))
}

// floor is nil unless settlements have priced the stake's class up.
func (p Pricer) floor(s *Stake) pricing.Recovery {
	if s.Terms == nil || p.Floors == nil {
		return nil
	}
	return p.Floors.Floor(s.Class, s.Terms)
}

// lossOf turns a distribution into a share. It is zero for none.
func (p Pricer) lossOf(recovery pricing.Recovery) pricing.Share {
	switch {
	case recovery == nil:
		return 0
	case p.Shortfall:
		return recovery.Shortfall(p.Confidence)
	}
	return recovery.Loss(p.Confidence)
}

// sum charges each effect, in each unit, what its most expensive class asks. It then adds the effects up.
func sum(proposal *Proposal, share func(*Stake) pricing.Share) ([]ledger.Charge, *ledgerv1.Denial) {
	var total, effect []ledger.Charge
	for _, stakes := range proposal.Effects {
		effect = effect[:0]
		for i, s := range stakes {
			dearest := In(&effect, s.Unit)
			dearest.Amount = max(dearest.Amount, share(&stakes[i]).Of(s.Value))
		}
		for _, part := range effect {
			sum := In(&total, part.Unit)
			added, err := sum.Amount.Add(part.Amount)
			if err != nil {
				message := fmt.Sprintf("the batch's charge in %s %v", part.Unit, err)
				return nil, &ledgerv1.Denial{Code: denial.ValueTooLarge, Unit: part.Unit, Message: message}
			}
			sum.Amount = added
		}
	}
	return total, nil
}

// In returns the charge in a unit. If there is none, it first adds one of zero.
func In(charges *[]ledger.Charge, unit string) *ledger.Charge {
	i := slices.IndexFunc(*charges, func(c ledger.Charge) bool { return c.Unit == unit })
	if i < 0 {
		i = len(*charges)
		*charges = append(*charges, ledger.Charge{Unit: unit})
	}
	return &(*charges)[i]
}

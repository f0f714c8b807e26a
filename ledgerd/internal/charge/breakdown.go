package charge

import (
	"fmt"
	"slices"
	"strings"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

// Breakdown shows people how Price arrives at its charges, with a line for each stake.
func (p Pricer) Breakdown(proposal *Proposal) (lines []*ledgerv1.Pricing) {
	for _, s := range slices.Concat(proposal.Effects...) {
		share := p.Share(&s)
		lines = append(lines, &ledgerv1.Pricing{
			Class: s.Class, Unit: s.Unit, Value: s.Value.String(),
			Share: share.Float(), Charge: share.Of(s.Value).String(), Note: p.note(&s),
		})
	}
	return lines
}

// note says what set a stake's share, unless that is the quantile of its declared recovery.
func (p Pricer) note(s *Stake) string {
	var notes []string
	if p.Shortfall {
		notes = append(notes, "the mean loss beyond the quantile")
	}
	if p.floor(s) != nil {
		notes = append(notes, "priced up by settlements")
	}
	if s.hasStressPrice() {
		calm := p.CalmShare(s).Of(s.Value)
		notes = append(notes, fmt.Sprintf("the stress price, which falls to %s %s if there is no surge", calm.Short(), s.Unit))
	}
	return strings.Join(notes, "; ")
}

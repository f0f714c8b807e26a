package ledgerd

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
	"irbudget.dev/irbudget/ledgerd/pricing"
)

const (
	maxEffects = 100
	maxStakes  = 1024
)

// proposal is a request's effects, read against the classes.
type proposal struct {
	effects [][]stake
	digest  uint64
	classes []string
	// needsException names a class that no budget may pay for.
	needsException string
	// refusal is set if the sidecar's classes differ from the ledger's in a way that matters.
	refusal *ledgerv1.Denial
}

// stake is a value in one unit according to one class.
type stake struct {
	class, unit string
	value       amount.Amount
	recovery    pricing.Recovery
}

var noRecovery = pricing.Fixed(0)

func newProposal(effects []*ledgerv1.Effect, classes *policy.Registry) (*proposal, error) {
	if len(effects) == 0 || len(effects) > maxEffects {
		return nil, invalid("a call must have from 1 to %d effects", maxEffects)
	}
	p := &proposal{effects: make([][]stake, len(effects))}
	content, stakes := make([]byte, 0, 128), 0
	for i, effect := range effects {
		for _, v := range effect.Valuations {
			content = strconv.AppendBool(appendField(content, v.Class), v.Fallback)
			for _, q := range v.Values {
				value, err := amount.Parse(q.Amount)
				if err != nil {
					return nil, invalid("the value %.40q %v", q.Amount, err)
				}
				if !policy.ValidUnit(q.Unit) || len(v.Class) > maxNameBytes {
					return nil, invalid("the unit %.63q or the class %.63q is not a valid name", q.Unit, v.Class)
				}
				content = binary.BigEndian.AppendUint64(appendField(content, q.Unit), uint64(value))
				p.effects[i] = append(p.effects[i], stake{v.Class, q.Unit, value, p.recovery(classes.Class(v.Class), v, q.Unit, value)})
			}
		}
		if stakes += len(p.effects[i]); len(p.effects[i]) == 0 || stakes > maxStakes {
			return nil, invalid("each effect needs a value, and a call may have at most %d", maxStakes)
		}
		content = append(content, ';')
	}
	sum := sha256.Sum256(content)
	p.digest = binary.BigEndian.Uint64(sum[:])
	return p, nil
}

func (p *proposal) recovery(class *policy.Class, v *ledgerv1.Valuation, unit string, value amount.Amount) pricing.Recovery {
	if class == nil || len(class.Faults) > 0 {
		p.refusal = &ledgerv1.Denial{Code: denial.ClassNotReady, Message: "the EffectClass " + v.Class + " has been deleted or is invalid"}
		return noRecovery
	}
	if !slices.Contains(p.classes, class.Name) {
		p.classes = append(p.classes, class.Name)
	}
	if class.NeedsException {
		p.needsException = class.Name
	}
	switch charge := class.Charge(unit); {
	case charge == nil, v.Fallback:
	case value > charge.MaxValue:
		p.refusal = &ledgerv1.Denial{Code: denial.ValueTooLarge, Unit: unit, Message: fmt.Sprintf(
			"the value %s %s is above the most that the EffectClass %s allows for one call, %s", value, unit, v.Class, charge.MaxValue)}
	default:
		return charge.Recovery
	}
	return noRecovery
}

// price charges each effect, in each unit, what its most expensive class asks,
// and adds the effects up.
func (p *proposal) price(confidence float64) ([]ledger.Charge, *ledgerv1.Denial) {
	if p.refusal != nil {
		return nil, p.refusal
	}
	var total, effect []ledger.Charge
	for _, stakes := range p.effects {
		effect = effect[:0]
		for _, s := range stakes {
			charge := chargeIn(&effect, s.unit)
			charge.Amount = max(charge.Amount, s.recovery.Loss(confidence).Of(s.value))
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

// workings shows how price arrives at its charges.
func (p *proposal) workings(confidence float64) (lines []*ledgerv1.Pricing) {
	for _, s := range slices.Concat(p.effects...) {
		share := s.recovery.Loss(cmp.Or(confidence, policy.DefaultConfidence))
		lines = append(lines, &ledgerv1.Pricing{Class: s.class, Unit: s.unit, Value: s.value.String(), Share: share.Float(), Charge: share.Of(s.value).String()})
	}
	return lines
}

func chargeIn(charges *[]ledger.Charge, unit string) *ledger.Charge {
	i := slices.IndexFunc(*charges, func(c ledger.Charge) bool { return c.Unit == unit })
	if i < 0 {
		i = len(*charges)
		*charges = append(*charges, ledger.Charge{Unit: unit})
	}
	return &(*charges)[i]
}

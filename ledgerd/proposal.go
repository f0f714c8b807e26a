package ledgerd

import (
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
	// correlations are those of the classes.
	correlations []string
	// needsException names a class that no budget may pay for.
	needsException string
	// refusal is set if the sidecar's classes differ from the ledger's in a way that matters.
	refusal *ledgerv1.Denial
}

// stake is a value in one unit according to one class.
type stake struct {
	class, unit string
	value       amount.Amount
	// terms is nil if nothing is recovered.
	terms *policy.Charge
}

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
				p.effects[i] = append(p.effects[i], stake{v.Class, q.Unit, value, p.terms(classes.Class(v.Class), v, q.Unit, value)})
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

func (p *proposal) terms(class *policy.Class, v *ledgerv1.Valuation, unit string, value amount.Amount) *policy.Charge {
	if class == nil || len(class.Faults) > 0 {
		p.refusal = &ledgerv1.Denial{Code: denial.ClassNotReady, Message: "the EffectClass " + v.Class + " has been deleted or is invalid"}
		return nil
	}
	if !slices.Contains(p.classes, class.Name) {
		p.classes, p.correlations = append(p.classes, class.Name), union(p.correlations, class.Correlations)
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
		return charge
	}
	return nil
}

// union may return either list, and changes neither.
func union(a, b []string) []string {
	if len(a) == 0 {
		return b
	}
	for _, name := range b {
		if !slices.Contains(a, name) {
			a = append(a[:len(a):len(a)], name)
		}
	}
	return a
}

func chargeIn(charges *[]ledger.Charge, unit string) *ledger.Charge {
	i := slices.IndexFunc(*charges, func(c ledger.Charge) bool { return c.Unit == unit })
	if i < 0 {
		i = len(*charges)
		*charges = append(*charges, ledger.Charge{Unit: unit})
	}
	return &(*charges)[i]
}

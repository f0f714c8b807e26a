// Package charge prices a proposed call. Its functions are pure: the same
// proposal under the same terms always has the same price.
package charge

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
)

const (
	// MaxEffects bounds the effects of one call.
	MaxEffects = 100
	// MaxStakes bounds the values of all its effects together.
	MaxStakes = 1024

	maxClassBytes = 253
)

// Proposal is a call's effects, read against the classes.
type Proposal struct {
	// Effects has the stakes of each effect.
	Effects [][]Stake
	// Digest stands for the content, to tell a repeat of the call from another call with its id.
	Digest  uint64
	Classes []string
	// Correlations are the shared causes of loss that the classes declare.
	Correlations []string
	// NeedsException names a class that no budget may pay for.
	NeedsException string
	// refusal is set if the sidecar's classes differ from the ledger's in a way that matters.
	refusal *ledgerv1.Denial
}

// Stake is a value in one unit, according to one class.
type Stake struct {
	Class, Unit string
	Value       amount.Amount
	// Terms is nil if nothing is recovered.
	Terms *policy.Charge
}

func (s *Stake) hasStressPrice() bool { return s.Terms != nil && s.Terms.Stress != nil }

// NewProposal returns an error for effects that no sidecar would send.
func NewProposal(effects []*ledgerv1.Effect, classes *policy.Registry) (*Proposal, error) {
	if len(effects) == 0 || len(effects) > MaxEffects {
		return nil, fmt.Errorf("a call must have from 1 to %d effects", MaxEffects)
	}
	p := &Proposal{Effects: make([][]Stake, len(effects))}
	content := make([]byte, 0, 128)
	stakes := 0
	for i, effect := range effects {
		for _, valuation := range effect.Valuations {
			content = AppendField(content, valuation.Class)
			content = strconv.AppendBool(content, valuation.Fallback)
			for _, quantity := range valuation.Values {
				stake, err := p.newStake(classes, valuation, quantity)
				if err != nil {
					return nil, err
				}
				content = AppendField(content, stake.Unit)
				content = binary.BigEndian.AppendUint64(content, uint64(stake.Value))
				p.Effects[i] = append(p.Effects[i], stake)
			}
		}
		stakes += len(p.Effects[i])
		if len(p.Effects[i]) == 0 || stakes > MaxStakes {
			return nil, fmt.Errorf("each effect needs a value, and a call may have at most %d", MaxStakes)
		}
		content = append(content, ';')
	}
	sum := sha256.Sum256(content)
	p.Digest = binary.BigEndian.Uint64(sum[:])
	return p, nil
}

// newStake also notes in the proposal what the stake's class asks of the whole call.
func (p *Proposal) newStake(classes *policy.Registry, valuation *ledgerv1.Valuation, quantity *ledgerv1.Quantity) (Stake, error) {
	value, err := amount.Parse(quantity.Amount)
	if err != nil {
		return Stake{}, fmt.Errorf("the value %.40q %w", quantity.Amount, err)
	}
	if !policy.ValidUnit(quantity.Unit) || len(valuation.Class) > maxClassBytes {
		return Stake{}, fmt.Errorf("the unit %.63q or the class %.63q is not a valid name", quantity.Unit, valuation.Class)
	}
	stake := Stake{Class: valuation.Class, Unit: quantity.Unit, Value: value}

	class := classes.Class(stake.Class)
	if class == nil || len(class.Faults) > 0 {
		p.refusal = &ledgerv1.Denial{Code: denial.ClassNotReady, Message: "the EffectClass " + stake.Class + " has been deleted or is invalid"}
		return stake, nil
	}
	if !slices.Contains(p.Classes, class.Name) {
		p.Classes = append(p.Classes, class.Name)
		p.Correlations = Union(p.Correlations, class.Correlations)
	}
	if class.NeedsException {
		p.NeedsException = class.Name
	}

	switch terms := class.Charge(stake.Unit); {
	case terms == nil, valuation.Fallback:
	case value > terms.MaxValue:
		p.refusal = &ledgerv1.Denial{Code: denial.ValueTooLarge, Unit: stake.Unit, Message: fmt.Sprintf(
			"the value %s %s is above the most that the EffectClass %s allows for one call, %s", value, stake.Unit, stake.Class, terms.MaxValue)}
	default:
		stake.Terms = terms
	}
	return stake, nil
}

// Union returns the names in either list. It may return one of the lists, and changes neither.
func Union(a, b []string) []string {
	if len(a) == 0 {
		return b
	}
	for _, name := range b {
		if !slices.Contains(a, name) {
			a = append(slices.Clip(a), name)
		}
	}
	return a
}

// AppendField adds a string to bytes that will be hashed, and keeps the boundary between it and the next.
func AppendField(b []byte, field string) []byte {
	b = strconv.AppendInt(b, int64(len(field)), 10)
	b = append(b, ':')
	return append(b, field...)
}

// Package pricing turns what a call puts at stake into a charge: the loss that
// would survive recovery, at a confidence level.
package pricing

import (
	"math"
	"math/big"
	"slices"
	"strconv"
	"sync"

	"gonum.org/v1/gonum/mathext"

	"irbudget.dev/irbudget/internal/amount"
)

// Share is a part of a value, in trillionths. Shares and charges round up.
type Share uint64

// Whole is all of a value.
const Whole Share = 1e12

// Of is this share of value.
func (s Share) Of(value amount.Amount) amount.Amount {
	return value.Fraction(uint64(s), uint64(Whole))
}

// Float is the share from 0 to 1.
func (s Share) Float() float64 { return float64(s) / float64(Whole) }

// Recovery is a distribution of the share of a value that comes back.
type Recovery interface {
	// Loss is the quantile of the share that does not. It never falls as
	// confidence, which lies in (0, 1), rises.
	Loss(confidence float64) Share
}

// Fixed always recovers the same share, from 0 to 1.
func Fixed(share float64) Recovery { return fixed(unrecovered(share)) }

type fixed Share

func (f fixed) Loss(float64) Share { return Share(f) }

// Samples is the distribution of observed shares, each from 0 to 1.
func Samples(shares []float64) Recovery {
	losses := make(samples, len(shares))
	for i, share := range shares {
		losses[i] = unrecovered(share)
	}
	slices.Sort(losses)
	return losses
}

type samples []Share

// Loss is the smallest sampled loss that covers the wanted part of the samples.
// It does not interpolate, which could undercut every loss seen near the quantile.
func (s samples) Loss(confidence float64) Share {
	// 0.95 × 20 must be rank 19, though the product may come out a hair above it.
	rank := int(math.Ceil(confidence*float64(len(s)) - 1e-9))
	return s[max(rank, 1)-1]
}

// Beta recovers a share drawn from Beta(alpha, beta). Both must be positive.
func Beta(alpha, beta float64) Recovery { return &betaRecovery{alpha: alpha, beta: beta} }

type betaRecovery struct {
	alpha, beta float64
	// A quantile costs microseconds, and policies use few confidence levels.
	losses sync.Map
}

func (b *betaRecovery) Loss(confidence float64) Share {
	if loss, ok := b.losses.Load(confidence); ok {
		return loss.(Share)
	}
	loss := Whole
	// The loss is Beta(beta, alpha). A result that is not a share charges everything.
	if q := mathext.InvRegIncBeta(b.beta, b.alpha, confidence); q >= 0 && q < 1 {
		loss = Share(math.Ceil(q * float64(Whole)))
	}
	b.losses.Store(confidence, loss)
	return loss
}

// unrecovered is 1 − share for the decimal that was written, so that 0.9 leaves exactly 0.1.
func unrecovered(share float64) Share {
	r, _ := new(big.Rat).SetString(strconv.FormatFloat(share, 'f', -1, 64))
	recovered := new(big.Int).Mul(r.Num(), big.NewInt(int64(Whole)))
	return Whole - Share(recovered.Quo(recovered, r.Denom()).Uint64())
}

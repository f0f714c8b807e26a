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
	"gonum.org/v1/gonum/stat"

	"irbudget.dev/irbudget/internal/amount"
)

// Share is a part of a value, in trillionths. Shares and charges round up.
type Share uint64

// Whole is all of a value.
const Whole Share = 1e12

// Of returns this share of value.
func (s Share) Of(value amount.Amount) amount.Amount {
	return value.Fraction(uint64(s), uint64(Whole))
}

// Float returns the share as a number from 0 to 1.
func (s Share) Float() float64 { return float64(s) / float64(Whole) }

// Recovery is a distribution of the share of a value that comes back.
type Recovery interface {
	// Loss is the quantile of the share that is not recovered. It never falls as
	// confidence, which lies in (0, 1), rises.
	Loss(confidence float64) Share
	// Shortfall is the mean of the losses beyond that quantile.
	Shortfall(confidence float64) Share
	// Moments are those of the share that is lost.
	Moments() (mean, variance float64)
}

// shareOf converts a number from 0 to 1, rounding up. Any other number, and NaN, becomes Whole.
func shareOf(share float64) Share {
	if share >= 0 && share < 1 {
		return Share(math.Ceil(share * float64(Whole)))
	}
	return Whole
}

// Fixed always recovers the same share, from 0 to 1.
func Fixed(share float64) Recovery { return fixed(unrecovered(share)) }

type fixed Share

func (f fixed) Loss(float64) Share                { return Share(f) }
func (f fixed) Shortfall(float64) Share           { return Share(f) }
func (f fixed) Moments() (mean, variance float64) { return Share(f).Float(), 0 }

// Samples is the distribution of observed shares, each from 0 to 1.
func Samples(shares []float64) Recovery {
	s := &samples{}
	for _, share := range shares {
		s.losses = append(s.losses, unrecovered(share))
	}
	slices.Sort(s.losses)
	recovered, variance := stat.PopMeanVariance(shares, nil)
	s.mean, s.variance = 1-recovered, max(0, variance)
	return s
}

type samples struct {
	losses         []Share
	mean, variance float64
	shortfalls     shareCache
}

func (s *samples) Moments() (mean, variance float64) { return s.mean, s.variance }

func (s *samples) Shortfall(confidence float64) Share {
	return s.shortfalls.get(confidence, func() Share {
		quantile := s.Loss(confidence)
		excess := 0.0
		for _, loss := range s.losses {
			excess += (max(loss, quantile) - quantile).Float()
		}
		meanExcess := excess / float64(len(s.losses))
		worst := s.losses[len(s.losses)-1]
		return min(quantile+shareOf(meanExcess/(1-confidence)), worst)
	})
}

// shareCache remembers a share for each confidence level. It stays small, because policies use few levels.
type shareCache struct{ shares sync.Map }

func (c *shareCache) get(confidence float64, compute func() Share) Share {
	share, ok := c.shares.Load(confidence)
	if !ok {
		share = compute()
		c.shares.Store(confidence, share)
	}
	return share.(Share)
}

// Loss is the smallest sampled loss that covers the wanted part of the samples.
// It does not interpolate, which could undercut every loss seen near the quantile.
func (s *samples) Loss(confidence float64) Share {
	// 0.95 × 20 must be rank 19, though the product may come out slightly above it.
	rank := int(math.Ceil(confidence*float64(len(s.losses)) - 1e-9))
	return s.losses[max(rank, 1)-1]
}

// Beta recovers a share drawn from Beta(alpha, beta). Both must be positive.
func Beta(alpha, beta float64) Recovery { return &betaRecovery{alpha: alpha, beta: beta} }

type betaRecovery struct {
	alpha, beta        float64
	losses, shortfalls shareCache
}

// Loss is a quantile of Beta(beta, alpha), which is the distribution of 1 − recovery.
func (b *betaRecovery) Loss(confidence float64) Share {
	return b.losses.get(confidence, func() Share { return shareOf(mathext.InvRegIncBeta(b.beta, b.alpha, confidence)) })
}

func (b *betaRecovery) Shortfall(confidence float64) Share {
	return b.shortfalls.get(confidence, func() Share {
		mean, _ := b.Moments()
		quantile := b.Loss(confidence)
		// This is the part of the mean that comes from losses beyond the quantile.
		tail := mean * mathext.RegIncBeta(b.alpha, b.beta+1, 1-quantile.Float())
		return max(quantile, shareOf(tail/(1-confidence)))
	})
}

func (b *betaRecovery) Moments() (mean, variance float64) {
	mean = b.beta / (b.alpha + b.beta)
	return mean, mean * (1 - mean) / (b.alpha + b.beta + 1)
}

// unrecovered is 1 − share for the decimal that was written, so that 0.9 leaves exactly 0.1.
func unrecovered(share float64) Share {
	r, _ := new(big.Rat).SetString(strconv.FormatFloat(share, 'f', -1, 64))
	recovered := new(big.Int).Mul(r.Num(), big.NewInt(int64(Whole)))
	recovered.Quo(recovered, r.Denom())
	return Whole - Share(recovered.Uint64())
}

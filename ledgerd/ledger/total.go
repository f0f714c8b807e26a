package ledger

import (
	"math/bits"

	"irbudget.dev/irbudget/internal/amount"
)

// total is a 128-bit sum of amounts. Accounts never reset and Observe mode has
// no ceiling, so 64 bits could overflow.
type total struct{ hi, lo uint64 }

func totalOf(a amount.Amount) total { return total{lo: uint64(a)} }

func (t total) plus(u total) total {
	lo, carry := bits.Add64(t.lo, u.lo, 0)
	return total{t.hi + u.hi + carry, lo}
}

func (t total) minus(u total) total {
	lo, borrow := bits.Sub64(t.lo, u.lo, 0)
	return total{t.hi - u.hi - borrow, lo}
}

// negative is true only of a change, or of a total that is damaged.
func (t total) negative() bool { return int64(t.hi) < 0 }

func (t total) exceeds(a amount.Amount) bool { return t.hi != 0 || t.lo > uint64(a) }

// capped is t for reports, which stop at the largest amount.
func (t total) capped() amount.Amount {
	if t.exceeds(amount.Max) {
		return amount.Max
	}
	return amount.Amount(t.lo)
}

// signed is capped for a total that may be negative.
func (t total) signed() amount.Amount {
	if t.negative() {
		return -total{}.minus(t).capped()
	}
	return t.capped()
}

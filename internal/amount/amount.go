// Package amount holds exact quantities of risk: fixed-point numbers with six
// decimals, from zero to nine trillion.
package amount

import (
	"errors"
	"math/big"
	"math/bits"
	"strconv"
	"strings"
)

// Amount counts millionths of a unit. Valid amounts lie in [0, Max].
type Amount int64

const (
	// One is a whole unit.
	One Amount = 1_000_000
	// Max is the largest amount.
	Max = 9_000_000_000_000 * One

	decimals = 6
)

// Errors for numbers outside the range of an Amount.
var (
	ErrNegative = errors.New("is negative")
	ErrTooLarge = errors.New("is above 9 trillion, the largest amount")
)

// Ceil rounds r up to the next millionth.
func Ceil(r *big.Rat) (Amount, error) {
	if r.Sign() < 0 {
		return 0, ErrNegative
	}
	n := new(big.Int).Mul(r.Num(), big.NewInt(int64(One)))
	n, rest := n.QuoRem(n, r.Denom(), new(big.Int))
	if rest.Sign() != 0 {
		n.Add(n, big.NewInt(1))
	}
	if !n.IsInt64() || Amount(n.Int64()) > Max {
		return 0, ErrTooLarge
	}
	return Amount(n.Int64()), nil
}

// Add returns a + b.
func (a Amount) Add(b Amount) (Amount, error) {
	if b > Max-a {
		return 0, ErrTooLarge
	}
	return a + b, nil
}

// Fraction returns a × num/den, rounded up. num must not exceed den.
func (a Amount) Fraction(num, den uint64) Amount {
	hi, lo := bits.Mul64(uint64(a), num)
	q, rest := bits.Div64(hi, lo, den)
	if rest != 0 {
		q++
	}
	return Amount(q)
}

// String is the exact decimal, without trailing zeros.
func (a Amount) String() string {
	whole := strconv.FormatInt(int64(a/One), 10)
	if a%One == 0 {
		return whole
	}
	padded := strconv.FormatInt(int64(One+a%One), 10)[1:]
	return whole + "." + strings.TrimRight(padded, "0")
}

// Short formats the amount for people. It rounds to two decimals, except below one, where that could hide most of it.
func (a Amount) Short() string {
	const cent = One / 100
	if a%One == 0 || a < One {
		return a.String()
	}
	cents := int64((a + cent/2) / cent)
	return strconv.FormatInt(cents/100, 10) + "." + strconv.FormatInt(100+cents%100, 10)[1:]
}

// Float is the nearest float64, for charts and metrics only.
func (a Amount) Float() float64 { return float64(a) / float64(One) }

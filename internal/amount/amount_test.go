package amount

import (
	"errors"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"250000": "250000", "250000.50": "250000.5", "250k": "250000", "250K": "250000", "3M": "3000000",
		"0": "0", "0.000001": "0.000001", "1.2345678k": "1234.5678", "1.50000000": "1.5", "9000000M": "9000000000000",
	} {
		if got, err := Parse(text); err != nil || got.String() != want {
			t.Errorf("Parse(%q) = %v, %v; want %s", text, got, err, want)
		}
	}
}

func TestParseSaysWhatToWrite(t *testing.T) {
	for text, want := range map[string]string{
		"1m":                    "write 1M or 0.001",
		"250,000":               "write 250000 or 250.000",
		"1,250,000.50":          "leave out the thousands separators",
		"250 000":               "leave out the thousands separators",
		"-5":                    "negative",
		"":                      "missing",
		"0.0000001":             "six decimals",
		"9000000000000.000001":  "9 trillion",
		"9223372036854775808":   "9 trillion",
		"$250":                  "not an amount",
		"1Gi":                   "not an amount",
		"1.":                    "not an amount",
		"k":                     "not an amount",
		"NaN":                   "not an amount",
		strings.Repeat("0", 99): "not an amount",
	} {
		if got, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%q) = %v, %v; want an error with %q", text, got, err, want)
		}
	}
}

func TestArithmeticAgreesWithRationals(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		a := Amount(random.Int64N(int64(Max)+1) >> random.IntN(63))
		if back, err := Parse(a.String()); back != a || err != nil {
			t.Fatalf("%d reads back as %d, %v", a, back, err)
		}
		den := 1 + random.Int64N(1e12)
		num := random.Int64N(den + 1)
		want, err := Ceil(new(big.Rat).Mul(big.NewRat(int64(a), int64(One)), big.NewRat(num, den)))
		if got := a.Fraction(uint64(num), uint64(den)); got != want || err != nil {
			t.Fatalf("%s × %d/%d = %s, want %s (%v)", a, num, den, got, want, err)
		}
	}
}

func TestRange(t *testing.T) {
	if _, err := Max.Add(1); !errors.Is(err, ErrTooLarge) {
		t.Errorf("Max + 1: %v", err)
	}
	if _, err := Ceil(big.NewRat(-1, 1e9)); !errors.Is(err, ErrNegative) {
		t.Errorf("a tiny negative: %v", err)
	}
	if got, _ := Ceil(big.NewRat(1, 1e9)); got != 1 {
		t.Errorf("a billionth rounds to %s", got)
	}
}

func TestShort(t *testing.T) {
	for a, want := range map[Amount]string{5207_029736: "5207.03", 3 * One: "3", 12_500000: "12.50", 2604: "0.002604", 1_999999: "2.00"} {
		if got := a.Short(); got != want {
			t.Errorf("%s.Short() = %s, want %s", a, got, want)
		}
	}
}

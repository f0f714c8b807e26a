package amount

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

const maxTextBytes = 40

var errSyntax = errors.New("is not an amount; write digits with an optional decimal point and k or M, " +
	"as in 250000, 250000.50, 250k or 3M")

// Parse reads an amount as people write it in a policy: 250000, 250000.50,
// 250k, 250K or 3M. It never rounds or guesses, and its errors say what to
// write instead. They are worded to follow the text, as in "3m is ambiguous".
func Parse(text string) (Amount, error) {
	if len(text) > maxTextBytes {
		return 0, errSyntax
	}
	digits, shift := text, decimals
	switch {
	case strings.HasSuffix(text, "k"), strings.HasSuffix(text, "K"):
		digits, shift = text[:len(text)-1], decimals+3
	case strings.HasSuffix(text, "M"):
		digits, shift = text[:len(text)-1], decimals+6
	}
	whole, fraction, dotted := strings.Cut(digits, ".")
	if !isDigits(whole) || dotted && !isDigits(fraction) {
		return 0, diagnose(text)
	}
	fraction = strings.TrimRight(fraction, "0")
	if len(fraction) > shift {
		return 0, errors.New("has more than six decimals; round it, or use a smaller unit")
	}
	// Read the digits as a count of millionths, padding the fraction with zeros.
	var a Amount
	for i := range len(whole) + shift {
		var digit Amount
		if i < len(whole) {
			digit = Amount(whole[i] - '0')
		} else if i-len(whole) < len(fraction) {
			digit = Amount(fraction[i-len(whole)] - '0')
		}
		if a > (Max-digit)/10 {
			return 0, ErrTooLarge
		}
		a = a*10 + digit
	}
	return a, nil
}

func isDigits(s string) bool {
	for i := range len(s) {
		if s[i] < '0' || s[i] > '9' {
			return false
		}
	}
	return s != ""
}

var (
	milli    = regexp.MustCompile(`^([0-9.]+)m$`)
	oneComma = regexp.MustCompile(`^([0-9]+),([0-9]+)([kKM]?)$`)
	grouped  = regexp.MustCompile(`^[0-9]+([,.'_ \x{a0}\x{202f}][0-9]+)+[kKM]?$`)
	negative = regexp.MustCompile(`^-[0-9.]+[kKM]?$`)
)

// diagnose explains why text is not an amount, and names the likely mistake if there is one.
func diagnose(text string) error {
	if m := milli.FindStringSubmatch(text); m != nil {
		if a, err := Parse(m[1]); err == nil {
			return fmt.Errorf("is ambiguous, because m means milli in Kubernetes and million in finance; write %sM or %s",
				m[1], a.Fraction(1, 1000))
		}
	}
	if m := oneComma.FindStringSubmatch(text); m != nil {
		return fmt.Errorf("is ambiguous, because a comma can group thousands or mark decimals; write %[1]s%[2]s%[3]s or %[1]s.%[2]s%[3]s",
			m[1], m[2], m[3])
	}
	switch {
	case text == "":
		return errors.New("is missing; write an amount such as 250000 or 250k")
	case grouped.MatchString(text):
		return errors.New("is ambiguous; leave out the thousands separators and mark decimals with a point, as in 1250000.50")
	case negative.MatchString(text):
		return ErrNegative
	}
	return errSyntax
}

// Known parses text that String wrote, or that has already been checked. It returns zero for text that is not an amount.
func Known(text string) Amount {
	a, _ := Parse(text)
	return a
}

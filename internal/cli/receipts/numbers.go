package receipts

import (
	"fmt"
	"math/big"
	"regexp"
	"strings"

	"irbudget.dev/irbudget/internal/amount"
)

var (
	// computed is what programs and spreadsheets print.
	computed = regexp.MustCompile(`^[0-9]{1,20}(\.[0-9]{1,30})?([eE][-+]?[0-9]{1,2})?$`)
	// twoReadings is a number whose point could also group thousands.
	twoReadings = regexp.MustCompile(`^([1-9][0-9]{0,2})\.([0-9]{3})([kKM]?)$`)
	// longFraction has at least three decimals.
	longFraction = regexp.MustCompile(`^[0-9]+\.[0-9]{3,}$`)
	// decimalComma is a number whose comma cannot group thousands.
	decimalComma = regexp.MustCompile(`^-?[0-9][0-9.]*,[0-9]{1,2}$`)

	currencyBefore = regexp.MustCompile(`^(` + signPattern + `|[A-Za-z]{3})[\s\pZ]*([-0-9].*)$`)
	currencyAfter  = regexp.MustCompile(`^(.*[0-9][kKM]?)[\s\pZ]*(` + signPattern + `|[A-Za-z]{3})$`)
)

// cutCurrency splits "$12", "USD 12" or "12 €". The currency is empty if there is none.
func cutCurrency(text string) (number, currency string) {
	if match := currencyBefore.FindStringSubmatch(text); match != nil && isCurrency(match[1]) {
		return match[2], match[1]
	}
	if match := currencyAfter.FindStringSubmatch(text); match != nil && isCurrency(match[2]) {
		return match[1], match[2]
	}
	return text, ""
}

// parseAmount rounds up to six decimals. Its errors read as a predicate of the text.
func (t table) parseAmount(text string) (amount.Amount, error) {
	number, _ := cutCurrency(text)
	if match := twoReadings.FindStringSubmatch(number); match != nil && t.pointMayGroup {
		whole := match[1]
		fraction := match[2]
		scale := match[3]
		return 0, fmt.Errorf("is ambiguous, because in this file a point can group thousands or mark decimals; write %s or %s",
			whole+fraction+scale, whole+"."+fraction+"0"+scale)
	}
	if !computed.MatchString(number) {
		return amount.Parse(number)
	}
	exact, _ := new(big.Rat).SetString(number) // It has just matched.
	return amount.Ceil(exact)
}

// pointMayGroup says whether a CSV file could come from a locale that writes 1.250 for a thousand and more.
// Such locales avoid the comma as a separator, or else show a decimal comma somewhere.
func pointMayGroup(records []record, separator rune) bool {
	provesDecimals := false
	for _, r := range records {
		for _, c := range r.cells {
			if !strings.ContainsAny(c.text, ".,") {
				continue
			}
			number, _ := cutCurrency(c.text)
			if decimalComma.MatchString(number) {
				return true
			}
			// A loss such as 0.125 shows that this file does write three decimals after a point.
			if c.column.field == fieldLoss && longFraction.MatchString(number) && !twoReadings.MatchString(number) {
				provesDecimals = true
			}
		}
	}
	return separator != ',' && !provesDecimals
}

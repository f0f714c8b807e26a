package receipts

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/currency"
	"golang.org/x/text/width"
)

// mention is a unit or a currency sign, and the place in the file that gives it.
type mention struct{ text, source string }

// signPattern matches a currency sign, with the letters that tell US$ from R$.
const signPattern = `[A-Z]{0,2}\p{Sc}`

var (
	sign = regexp.MustCompile(`^` + signPattern + `$`)
	// inTitle finds "in JPY", "(JPY)" and "Currency: JPY". A bare word is not enough, because ALL and TOP are currencies.
	inTitle = regexp.MustCompile(`(?:\b(?i:in|currency)[\s:=,;|"]+|[(\[])(` + signPattern + `|[A-Z]{3}\b)`)
)

// isCode says whether text is an ISO 4217 code, in either case.
func isCode(text string) bool {
	_, err := currency.ParseISO(text)
	return err == nil
}

func isCurrency(text string) bool { return isCode(text) || sign.MatchString(text) }

// fits says whether the mention can mean the unit. A sign can mean several, as $ does.
func (m mention) fits(unit string) bool {
	if !sign.MatchString(m.text) {
		return strings.EqualFold(m.text, unit)
	}
	code, err := currency.ParseISO(unit)
	if err != nil {
		return false
	}
	// Japanese spreadsheets write the full-width yen sign.
	written := width.Fold.String(m.text)
	return written == fmt.Sprint(currency.NarrowSymbol(code)) || written == fmt.Sprint(currency.Symbol(code))
}

// mentions returns all that the record says about the unit of its amounts. The unit column comes first.
func (r record) mentions() []mention {
	var all []mention
	for _, c := range r.cells {
		switch c.column.field {
		case fieldUnit:
			all = slices.Insert(all, 0, mention{c.text, c.column.source})
		case fieldCurrency:
			all = append(all, mention{upperIfCode(c.text), c.column.source})
		case fieldLoss, fieldValue:
			if c.column.unit != "" {
				all = append(all, mention{upperIfCode(c.column.unit), c.column.source})
			}
			if _, written := cutCurrency(c.text); written != "" {
				all = append(all, mention{upperIfCode(written), fmt.Sprintf("the %s %.40q", c.column.field, c.text)})
			}
		}
	}
	return all
}

// upperIfCode is for exports that write usd, as Stripe's do.
func upperIfCode(text string) string {
	if isCode(text) {
		return strings.ToUpper(text)
	}
	return text
}

// setUnit takes the first mention that is a name, and requires the others to agree with it.
func (r *Row) setUnit(mentions []mention) error {
	named := slices.IndexFunc(mentions, func(m mention) bool { return !sign.MatchString(m.text) })
	if named < 0 {
		r.hints = mentions
		return nil
	}
	r.Unit = mentions[named].text
	r.UnitSource = mentions[named].source
	for _, m := range mentions {
		if !m.fits(r.Unit) {
			return fmt.Errorf("%s says %.63q, but %s says %.63q; give one unit", r.UnitSource, r.Unit, m.source, m.text)
		}
	}
	return nil
}

// CheckUnit refuses a row that names no unit, but shows another currency than the one that its call was charged in.
func (r Row) CheckUnit(charged string) error {
	for _, hint := range r.hints {
		if !hint.fits(charged) {
			return fmt.Errorf("%s says %s, but the call was charged in %s; give the loss in %[3]s, and say so in a unit column",
				hint.source, hint.text, charged)
		}
	}
	return nil
}

// currencyColumns finds the unread columns that mostly hold currencies, whatever they are called.
func (t table) currencyColumns() map[*column]bool {
	lead := map[*column]int{}
	for _, r := range t.records {
		for _, c := range r.cells {
			switch {
			case c.column.field != unread:
			case isCurrency(c.text):
				lead[c.column]++
			default:
				lead[c.column]--
			}
		}
	}
	found := map[*column]bool{}
	for c, n := range lead {
		found[c] = n >= 0
	}
	return found
}

// titleMentions returns the currency that a line above the header gives, if any.
func titleMentions(text string, line int) []mention {
	for _, match := range inTitle.FindAllStringSubmatch(text, -1) {
		if isCurrency(match[1]) {
			return []mention{{match[1], fmt.Sprintf("line %d", line)}}
		}
	}
	return nil
}

package receipts

import (
	"fmt"
	"regexp"
	"strings"

	"irbudget.dev/irbudget/internal/policy"
)

// field is what a column holds.
type field string

const (
	fieldReceipt  field = "receipt"
	fieldClass    field = "class"
	fieldUnit     field = "unit"
	fieldCurrency field = "currency"
	fieldLoss     field = "loss"
	fieldValue    field = "value"
	// unread is the field of every other column.
	unread field = ""
)

const wanted = "receipt and loss, and optionally class, unit (or currency) and value"

// fields is keyed by a column's simplified name.
var fields = map[string]field{
	"receipt":      fieldReceipt,
	"class":        fieldClass,
	"unit":         fieldUnit,
	"loss":         fieldLoss,
	"value":        fieldValue,
	"currency":     fieldCurrency,
	"currencycode": fieldCurrency,
	"losscurrency": fieldCurrency,
	"ccy":          fieldCurrency,
}

// column is a heading of a CSV file, or a key of a JSON object.
type column struct {
	name  string
	field field
	// unit is what the name itself gives, as "Loss (USD)" does.
	unit string
	// source names the column in a message.
	source string
}

var (
	separators = strings.NewReplacer(" ", "", "_", "", "-", "", "\u00a0", "")

	// These split "Loss (USD)", "Loss in USD" or "loss_usd", and "USD loss".
	unitInBrackets = regexp.MustCompile(`^(?P<name>.+?)[\s\pZ]*[(\[](?:in )?\s*(?P<unit>.+?)\s*[)\]]$`)
	unitAfter      = regexp.MustCompile(`^(?P<name>.+?)[\s\pZ_,/-]+(?:in[ _])?(?P<unit>[^\s\pZ_,/-]+)$`)
	unitBefore     = regexp.MustCompile(`^(?P<unit>[^\s\pZ_-]+)[\s\pZ_-]+(?P<name>.+)$`)
)

// simplify makes "Realized loss" and "Receipt ID" the same as loss and receipt.
func simplify(name string) string {
	name = separators.Replace(strings.ToLower(name))
	return strings.TrimSuffix(strings.TrimPrefix(name, "realized"), "id")
}

func newColumn(name string) *column {
	name = strings.TrimSpace(name)
	c := &column{name: name, field: fields[simplify(name)], source: fmt.Sprintf("the column %.40q", name)}
	if c.field != unread {
		return c
	}
	for _, pattern := range []*regexp.Regexp{unitInBrackets, unitAfter, unitBefore} {
		match := pattern.FindStringSubmatch(name)
		if match == nil {
			continue
		}
		f := fields[simplify(match[pattern.SubexpIndex("name")])]
		unit := match[pattern.SubexpIndex("unit")]
		// Without brackets only a currency counts, since loss_reason is no loss.
		isUnit := isCurrency(unit) || pattern == unitInBrackets && policy.ValidUnit(unit)
		if isUnit && (f == fieldLoss || f == fieldValue) {
			c.field = f
			c.unit = unit
			break
		}
	}
	return c
}

// checkColumns refuses two columns for one field, since either could be meant.
func checkColumns(columns []*column) error {
	first := map[field]*column{}
	for _, c := range columns {
		// Several currency columns are fine while they agree, which each row checks.
		if c.field == unread || c.field == fieldCurrency {
			continue
		}
		if earlier := first[c.field]; earlier != nil {
			return fmt.Errorf("has the column %s twice, as %.40q and %.40q; keep one", c.field, earlier.name, c.name)
		}
		first[c.field] = c
	}
	return nil
}

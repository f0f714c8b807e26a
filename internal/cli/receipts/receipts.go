// Package receipts reads files of final settlements, as JSON Lines, a JSON array or CSV.
// A settlement is hard to take back, so whatever could be read in two ways is refused.
package receipts

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"irbudget.dev/irbudget/internal/amount"
)

// maxFaults is how many faulty rows are reported at once.
const maxFaults = 20

// Row is what one effect finally cost.
type Row struct {
	Line int
	// Only Receipt is never empty.
	Receipt, Class, Unit string
	// UnitSource says where the file gives Unit, such as `the column "currency"`.
	UnitSource string
	Loss       amount.Amount
	// Value is what the effect put at stake, if the file says.
	Value *amount.Amount

	// hints are currencies that the row shows without naming its unit. CheckUnit compares them.
	hints []mention
}

// table is a file's rows as text, whatever its format.
type table struct {
	records []record
	// title holds the currencies that the lines above the header mention.
	title []mention
	// pointMayGroup says that 1.250 could be a thousand and more in this file.
	pointMayGroup bool
}

// record is one row of a table. It leaves out empty cells.
type record struct {
	line  int
	cells []cell
}

type cell struct {
	column *column
	text   string
}

// Parse reads a file's rows. If any is faulty, it returns no rows and the first 20 faults, each with its line.
func Parse(text string) ([]Row, error) {
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
	read := readCSV
	if start := strings.TrimSpace(text); strings.HasPrefix(start, "{") || strings.HasPrefix(start, "[") {
		read = readJSON
	}
	// A file that breaks off still has its earlier rows checked.
	t, errRead := read(text)
	currencyColumns := t.currencyColumns()

	var rows []Row
	var faults []error
	for _, r := range t.records {
		row, err := t.row(r, currencyColumns)
		if err == nil {
			rows = append(rows, row)
		} else if len(faults) < maxFaults {
			faults = append(faults, fmt.Errorf("line %d: %w", r.line, err))
		}
	}
	if err := errors.Join(append(faults, errRead)...); err != nil {
		return nil, err
	}
	if len(rows) == 0 {
		return nil, errors.New("holds no receipts")
	}
	return rows, nil
}

// text returns the record's cell for a field, or "" if it is empty.
func (r record) text(f field) string {
	for _, c := range r.cells {
		if c.column.field == f {
			return c.text
		}
	}
	return ""
}

func (t table) row(r record, currencyColumns map[*column]bool) (Row, error) {
	row := Row{Line: r.line, Receipt: r.text(fieldReceipt), Class: r.text(fieldClass)}
	if row.Receipt == "" {
		return row, errors.New("has no receipt; the fields are " + wanted)
	}
	if slices.Contains([]string{"total", "grandtotal", "subtotal"}, simplify(row.Receipt)) {
		return row, fmt.Errorf("%q looks like a sum and not a receipt; remove the row", row.Receipt)
	}

	var err error
	row.Loss, err = t.parseAmount(r.text(fieldLoss))
	if err != nil {
		return row, fmt.Errorf("the loss %.40q %w", r.text(fieldLoss), err)
	}
	if text := r.text(fieldValue); text != "" {
		value, err := t.parseAmount(text)
		if err != nil {
			return row, fmt.Errorf("the value %.40q %w", text, err)
		}
		row.Value = &value
	}

	if err := row.setUnit(r.mentions()); err != nil {
		return row, err
	}
	// A row that names its unit has said what it is in, whatever else the file mentions.
	if row.Unit == "" {
		row.hints = append(row.hints, t.title...)
		for _, c := range r.cells {
			if currencyColumns[c.column] && isCurrency(c.text) {
				row.hints = append(row.hints, mention{c.text, c.column.source})
			}
		}
	}
	return row, nil
}

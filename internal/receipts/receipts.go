// Package receipts reads files of final settlements, as JSON Lines, a JSON array or CSV.
package receipts

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/big"
	"regexp"
	"slices"
	"strings"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
)

// Row is what one effect finally cost.
type Row struct {
	Line int
	// Only Receipt is never empty.
	Receipt, Class, Unit string
	Loss                 amount.Amount
	// Value is what the effect put at stake, if the file says.
	Value *amount.Amount
}

var columns = []string{"receipt", "class", "unit", "loss", "value"}

const wanted = "receipt and loss, and optionally class, unit and value"

// Parse returns every fault, each with its line, and then no rows.
func Parse(text string) (rows []Row, err error) {
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
	// The output of settle -o json has its rows in results.
	var settled struct{ Results json.RawMessage }
	if json.Unmarshal([]byte(text), &settled) == nil && settled.Results != nil {
		above, _, _ := strings.Cut(text, string(settled.Results))
		text = strings.Repeat("\n", strings.Count(above, "\n")) + string(settled.Results)
	}
	var faults []error
	add := func(line int, fields map[string]string) {
		if row, err := newRow(line, fields); err == nil {
			rows = append(rows, row)
		} else if len(faults) < 20 {
			faults = append(faults, fmt.Errorf("line %d: %w", line, err))
		}
	}
	if start := strings.TrimSpace(text); strings.HasPrefix(start, "{") || strings.HasPrefix(start, "[") {
		err = readJSON(text, add)
	} else {
		err = readCSV(text, add)
	}
	if err = errors.Join(append(faults, err)...); err == nil && len(rows) == 0 {
		err = errors.New("holds no receipts")
	}
	if err != nil {
		return nil, err
	}
	return rows, nil
}

func column(name string) string {
	name = strings.NewReplacer(" ", "", "_", "", "-", "", "\u00a0", "").Replace(strings.ToLower(name))
	return strings.TrimSuffix(strings.TrimPrefix(name, "realized"), "id")
}

func newRow(line int, fields map[string]string) (row Row, err error) {
	row = Row{Line: line, Receipt: fields["receipt"], Class: fields["class"], Unit: fields["unit"]}
	if row.Receipt == "" {
		return row, errors.New("has no receipt; the fields are " + wanted)
	}
	if slices.Contains([]string{"total", "grandtotal", "subtotal"}, column(row.Receipt)) {
		return row, fmt.Errorf("%q looks like a sum and not a receipt; remove the row", row.Receipt)
	}
	if row.Loss, err = parseAmount(fields["loss"]); err != nil {
		return row, fmt.Errorf("the loss %.40q %w", fields["loss"], err)
	}
	if text := fields["value"]; text != "" {
		value, err := parseAmount(text)
		if row.Value = &value; err != nil {
			return row, fmt.Errorf("the value %.40q %w", text, err)
		}
	}
	return row, nil
}

var computed = regexp.MustCompile(`^[0-9]{1,20}(\.[0-9]{1,30})?([eE][-+]?[0-9]{1,2})?$`)

// parseAmount also takes what programs and spreadsheets print, and rounds it up.
func parseAmount(text string) (amount.Amount, error) {
	if !computed.MatchString(text) {
		return amount.Parse(text)
	}
	exact, _ := new(big.Rat).SetString(text) // it has just matched
	return amount.Ceil(exact)
}

func readJSON(text string, add func(int, map[string]string)) error {
	d, line, counted := json.NewDecoder(strings.NewReader(text)), 1, 0
	lineAt := func(offset int) int {
		line, counted = line+strings.Count(text[counted:offset], "\n"), offset
		return line
	}
	isArray := strings.HasPrefix(strings.TrimSpace(text), "[")
	if isArray {
		_, _ = d.Token() // the bracket
	}
	for d.More() {
		start := len(text) - len(strings.TrimLeft(text[d.InputOffset():], ", \t\n"))
		// An Amount keeps a number's digits as written.
		var object map[string]v1alpha1.Amount
		if err := d.Decode(&object); err != nil {
			return fmt.Errorf("line %d: is not a JSON object: %w", lineAt(start), err)
		}
		fields := map[string]string{}
		for name, value := range object {
			if _, twice := fields[column(name)]; twice && slices.Contains(columns, column(name)) {
				return fmt.Errorf("line %d: gives %s twice", lineAt(start), column(name))
			}
			fields[column(name)] = strings.TrimSpace(string(value))
		}
		add(lineAt(start), fields)
	}
	if rest := strings.TrimSpace(text[d.InputOffset():]); rest != map[bool]string{true: "]"}[isArray] {
		return fmt.Errorf("line %d: the JSON is cut short, or something follows it", lineAt(int(d.InputOffset())))
	}
	return nil
}

func readCSV(text string, add func(int, map[string]string)) error {
	// A title may come before the header, and spreadsheets choose their own separator.
	skipped := 0
	for line := range strings.Lines(text) {
		for _, separator := range ",;\t|" {
			header, _ := newCSV(line, separator).Read() // a title need not be valid
			for i := range header {
				header[i] = column(header[i])
			}
			if slices.Contains(header, "receipt") && slices.Contains(header, "loss") {
				return readRows(newCSV(text[len(line):], separator), header, skipped+1, add)
			}
		}
		if text, skipped = text[len(line):], skipped+1; skipped == 20 {
			break
		}
	}
	return errors.New("has no header row; it needs the columns " + wanted)
}

func newCSV(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.TrimLeadingSpace = separator, -1, separator != '\t'
	return r
}

func readRows(r *csv.Reader, header []string, above int, add func(int, map[string]string)) error {
	for i, name := range header {
		if slices.Contains(columns, name) && slices.Index(header, name) != i {
			return fmt.Errorf("line %d: has the column %s twice", above, name)
		}
	}
	for {
		record, err := r.Read()
		if bad, ok := errors.AsType[*csv.ParseError](err); ok {
			return fmt.Errorf("line %d: %w", above+bad.Line, bad.Err)
		} else if errors.Is(err, io.EOF) {
			return nil
		}
		line, _ := r.FieldPos(0)
		fields := map[string]string{}
		for i, cell := range record {
			if cell = strings.TrimSpace(cell); cell == "" {
				continue
			} else if i >= len(header) || header[i] == "" && i > 0 {
				return fmt.Errorf("line %d: has more cells than the header; write amounts without commas, as in 1250.50", above+line)
			}
			fields[header[i]] = cell
		}
		if len(fields) > 0 {
			add(above+line, fields)
		}
	}
}

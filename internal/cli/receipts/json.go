package receipts

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// readJSON reads JSON Lines or an array. With an error, it returns the records before it.
func readJSON(text string) (table, error) {
	text = unwrapResults(text)
	line, counted := 1, 0
	lineAt := func(offset int) int {
		line += strings.Count(text[counted:offset], "\n")
		counted = offset
		return line
	}

	decoder := json.NewDecoder(strings.NewReader(text))
	end := ""
	if strings.HasPrefix(strings.TrimSpace(text), "[") {
		_, _ = decoder.Token() // This is the bracket.
		end = "]"
	}
	var t table
	columns := map[string]*column{}
	for decoder.More() {
		start := len(text) - len(strings.TrimLeft(text[decoder.InputOffset():], ", \t\n"))
		var object json.RawMessage
		if err := decoder.Decode(&object); err != nil {
			return t, fmt.Errorf("line %d: is not a JSON object: %w", lineAt(start), err)
		}
		cells, err := readObject(object, columns)
		if err != nil {
			return t, fmt.Errorf("line %d: %w", lineAt(start), err)
		}
		t.records = append(t.records, record{lineAt(start), cells})
	}
	if strings.TrimSpace(text[decoder.InputOffset():]) != end {
		return t, fmt.Errorf("line %d: the JSON is cut short, or something follows it", lineAt(int(decoder.InputOffset())))
	}
	return t, nil
}

// unwrapResults returns the rows in the output of settle -o json, on their own lines. Other text is unchanged.
func unwrapResults(text string) string {
	var report struct{ Results json.RawMessage }
	if json.Unmarshal([]byte(text), &report) != nil || report.Results == nil {
		return text
	}
	above, _, _ := strings.Cut(text, string(report.Results))
	return strings.Repeat("\n", strings.Count(above, "\n")) + string(report.Results)
}

// readObject reads valid JSON key by key, because a map would hide a key that is given twice.
// It adds new keys to known, so that all rows share their columns.
func readObject(object json.RawMessage, known map[string]*column) ([]cell, error) {
	decoder := json.NewDecoder(bytes.NewReader(object))
	if first, _ := decoder.Token(); first != json.Delim('{') {
		return nil, errors.New("is not a JSON object")
	}
	var columns []*column
	var cells []cell
	for decoder.More() {
		key, errKey := decoder.Token()
		var value json.RawMessage
		if err := errors.Join(errKey, decoder.Decode(&value)); err != nil {
			return nil, err
		}
		name := fmt.Sprint(key)
		if known[name] == nil {
			known[name] = newColumn(name)
		}
		columns = append(columns, known[name])
		if text := valueText(value); text != "" {
			cells = append(cells, cell{known[name], text})
		}
	}
	return cells, checkColumns(columns)
}

// valueText is a string's content, nothing for null, and any other value as it is written, which keeps a number's digits.
func valueText(value json.RawMessage) string {
	var text string
	if json.Unmarshal(value, &text) != nil {
		return string(value)
	}
	return strings.TrimSpace(text)
}

package receipts

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

// maxHeaderLine is the last line on which the header is looked for.
const maxHeaderLine = 20

const withoutCommas = "write amounts without commas, as in 1250.50"

// header is the row of a CSV file that names its columns.
type header struct {
	line      int
	separator rune
	columns   []*column
}

func (h header) index(f field) int {
	return slices.IndexFunc(h.columns, func(c *column) bool { return c.field == f })
}

// readCSV finds the header, which a title may precede, and the separator, which spreadsheets choose by locale.
func readCSV(text string) (table, error) {
	var title []mention
	missing := errors.New("has no header row; it needs the columns " + wanted)
	for number := 1; number <= maxHeaderLine && text != ""; number++ {
		var line string
		line, text, _ = strings.Cut(text, "\n")
		for _, separator := range ",;\t|" {
			h := header{line: number, separator: separator}
			names, _ := newCSV(line, separator).Read() // A title need not be valid CSV.
			for _, name := range names {
				h.columns = append(h.columns, newColumn(name))
			}
			if h.index(fieldReceipt) < 0 {
				continue
			}
			if h.index(fieldLoss) < 0 {
				missing = fmt.Errorf("line %d: has no column called loss, or loss with one unit as in \"Loss (USD)\": %.200q", number, line)
				continue
			}
			records, err := h.readRecords(text)
			return table{records: records, title: title, pointMayGroup: pointMayGroup(records, separator)}, err
		}
		title = append(title, titleMentions(line, number)...)
	}
	return table{}, missing
}

func newCSV(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma = separator
	r.FieldsPerRecord = -1
	r.TrimLeadingSpace = separator != '\t'
	return r
}

// readRecords reads the text below the header. With an error, it returns the records before it.
func (h header) readRecords(text string) ([]record, error) {
	if err := checkColumns(h.columns); err != nil {
		return nil, fmt.Errorf("line %d: %w", h.line, err)
	}
	var records []record
	splits := splitFinder{header: h, fewestCells: len(h.columns)}
	reader := newCSV(text, h.separator)
	for {
		texts, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return records, splits.err()
		}
		if bad, ok := errors.AsType[*csv.ParseError](err); ok {
			return records, fmt.Errorf("line %d: %w", h.line+bad.Line, bad.Err)
		}
		line, _ := reader.FieldPos(0)
		r := record{line: h.line + line}
		for i := range texts {
			texts[i] = strings.TrimSpace(texts[i])
			if texts[i] == "" {
				continue
			}
			// Only the first column may lack a name, as the index that pandas writes does.
			if i >= len(h.columns) || h.columns[i].name == "" && i > 0 {
				return records, fmt.Errorf("line %d: has more cells than the header; %s", r.line, withoutCommas)
			}
			if h.spillsIntoNote(texts, i) {
				return records, fmt.Errorf("line %d: %.40q could be one number, or a loss and a note; %s, and start the note with a word",
					r.line, texts[i-1]+","+texts[i], withoutCommas)
			}
			r.cells = append(r.cells, cell{h.columns[i], texts[i]})
		}
		if len(r.cells) > 0 {
			records = append(records, r)
			splits.add(r.line, texts)
		}
	}
}

// noteColumns hold free text, which people often leave off the end of a row.
var noteColumns = []string{"note", "notes", "comment", "comments", "description", "memo", "reason", "remarks"}

// spillsIntoNote says whether cell i is a note that could be the end of the loss before it, as in 1,250.
func (h header) spillsIntoNote(texts []string, i int) bool {
	if h.separator != ',' || i == 0 || h.columns[i-1].field != fieldLoss {
		return false
	}
	return splitNumber.MatchString(texts[i-1]+","+texts[i]) && slices.Contains(noteColumns, simplify(h.columns[i].name))
}

// splitFinder looks for an unquoted 1,250 that has become two cells, and so changed the loss.
// Two numbers side by side are ordinary, so it counts only in a row with more cells than another.
type splitFinder struct {
	header      header
	fewestCells int
	// These describe the longest row that could have a split number.
	line, cells int
	number      string
}

var splitNumber = regexp.MustCompile(`^[0-9]+,([0-9]{1,2}|[0-9]{3}(\.[0-9]+)?)$`)

func (s *splitFinder) add(line int, texts []string) {
	s.fewestCells = min(s.fewestCells, len(texts))
	loss := s.header.index(fieldLoss)
	// Wherever the split is, the rest of the loss or all of it is in the next cell.
	if s.header.separator != ',' || len(texts) <= s.cells || loss+1 >= len(texts) || !computed.MatchString(texts[loss+1]) {
		return
	}
	for i := loss; i >= 0; i-- {
		number := texts[i] + "," + texts[i+1]
		if s.header.columns[i].field != fieldReceipt && splitNumber.MatchString(number) {
			s.line = line
			s.cells = len(texts)
			s.number = number
			return
		}
	}
}

func (s *splitFinder) err() error {
	if s.cells <= s.fewestCells {
		return nil
	}
	return fmt.Errorf("line %d: %.40q could be one number or two cells; give every row as many cells as the header, and %s",
		s.line, s.number, withoutCommas)
}

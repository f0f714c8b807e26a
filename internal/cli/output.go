package cli

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"irbudget.dev/irbudget/internal/audit"
)

type format string

const (
	formatJSON format = "json"
	formatCSV  format = "csv"
)

// formatFlag is the value of -o.
type formatFlag struct {
	chosen  format
	choices []string
}

// outputFlag adds -o, which takes text, json and any further formats. It returns where the choice is stored.
func outputFlag(cmd *cobra.Command, more ...format) *format {
	f := &formatFlag{chosen: "text", choices: []string{"text", string(formatJSON)}}
	for _, choice := range more {
		f.choices = append(f.choices, string(choice))
	}
	cmd.Flags().VarP(f, "output", "o", strings.Join(f.choices, " or "))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("output", cobra.FixedCompletions(f.choices, cobra.ShellCompDirectiveNoFileComp)))
	return &f.chosen
}

func (f *formatFlag) String() string { return string(f.chosen) }
func (f *formatFlag) Type() string   { return "format" }

func (f *formatFlag) Set(s string) error {
	f.chosen = format(s)
	// The name table is accepted for text.
	if s != "table" && !slices.Contains(f.choices, s) {
		return errors.New("must be " + strings.Join(f.choices, " or "))
	}
	return nil
}

func printJSON(cmd *cobra.Command, v any) error {
	out := json.NewEncoder(cmd.OutOrStdout())
	out.SetEscapeHTML(false)
	out.SetIndent("", "  ")
	return out.Encode(v)
}

// encodeMessage writes a message as JSON with stable spacing, which protojson alone varies on purpose.
func encodeMessage(m proto.Message, indent bool) string {
	var text bytes.Buffer
	// A message that has been decoded encodes, and as valid JSON.
	raw, _ := protojson.Marshal(m)
	if indent {
		_ = json.Indent(&text, raw, "", "  ")
	} else {
		_ = json.Compact(&text, raw)
	}
	return text.String()
}

func newTable(w io.Writer) *tabwriter.Writer { return tabwriter.NewWriter(w, 0, 0, 2, ' ', 0) }

// printTable aligns the rows. It escapes control characters, and shows an empty cell as a dash.
func printTable(cmd *cobra.Command, rows [][]string) error {
	table := newTable(cmd.OutOrStdout())
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = cmp.Or(audit.Printable(cell), "-")
		}
		if _, err := fmt.Fprintln(table, strings.Join(cells, "\t")); err != nil {
			return err
		}
	}
	return table.Flush()
}

// count writes a number with its noun, as in "1 class" or "2 classes".
func count(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}

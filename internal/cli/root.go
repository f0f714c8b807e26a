// Package cli holds the verbs of the irbudget command, one a file.
package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// Exit codes.
const (
	exitFailed = 1
	exitUsage  = 2
)

// errReported fails a command that has already said why.
var errReported = errors.New("reported")

// usageError is a mistake in the command line that only a verb can see.
type usageError struct{ error }

func usage(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// Run runs a command line and returns its exit code.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := &cobra.Command{
		Use:           "irbudget",
		Short:         "Bound the unrecoverable loss that a fleet of agents can commit",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(checkCommand(), localCommand(), mcpCommand(), explainCommand(), settleCommand(), signCommand(), pinCommand())
	root.AddCommand(simulateCommand(), calibrateCommand(), replayCommand(), backupCommand(), restoreCommand())
	root.AddCommand(decideCommands()...)
	root.AddCommand(freezeCommand(true), freezeCommand(false))
	started := false
	for _, verb := range root.Commands() {
		run := verb.RunE
		verb.RunE = func(cmd *cobra.Command, args []string) error {
			started = true
			return run(cmd, args)
		}
	}
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	switch cmd, err := root.ExecuteContextC(ctx); {
	case err == nil:
		return 0
	case !started, errors.As(err, new(usageError)):
		cmd.PrintErrf("%v\nRun '%s --help' for usage.\n", err, cmd.CommandPath())
		return exitUsage
	case !errors.Is(err, errReported):
		cmd.PrintErrln(err)
	}
	return exitFailed
}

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

func outputFlag(cmd *cobra.Command, more ...format) *format {
	f := &formatFlag{chosen: "text", choices: []string{"text", string(formatJSON)}}
	for _, choice := range more {
		f.choices = append(f.choices, string(choice))
	}
	cmd.Flags().VarP(f, "output", "o", strings.Join(f.choices, " or "))
	return &f.chosen
}

func (f *formatFlag) String() string { return string(f.chosen) }
func (f *formatFlag) Type() string   { return "format" }

func (f *formatFlag) Set(s string) error {
	if f.chosen = format(s); s != "table" && !slices.Contains(f.choices, s) {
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

func count(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}

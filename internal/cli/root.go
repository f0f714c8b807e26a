// Package cli holds the verbs of the irbudget command, one a file.
package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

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

// format is the value of -o.
type format string

const formatJSON format = "json"

func outputFlag(cmd *cobra.Command) *format {
	f := new(format("text"))
	cmd.Flags().VarP(f, "output", "o", "text or json")
	return f
}

func (f *format) String() string { return string(*f) }
func (f *format) Type() string   { return "format" }

func (f *format) Set(s string) error {
	if *f = format(s); s != "text" && *f != formatJSON {
		return errors.New("must be text or json")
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

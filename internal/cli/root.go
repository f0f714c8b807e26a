// Package cli holds the verbs of the irbudget command, one a file.
package cli

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"irbudget.dev/irbudget/internal/version"
)

// Run runs a command line, with the program's own name first, and returns its exit code.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := &cobra.Command{
		Use:           "irbudget",
		Short:         "Bound the unrecoverable loss that a fleet of agents can commit",
		Version:       version.String(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	// kubectl finds a plugin, and its completion, under these names.
	program := strings.TrimSuffix(filepath.Base(args[0]), ".exe")
	args = args[1:]
	if strings.HasPrefix(program, "kubectl") {
		root.Annotations = map[string]string{cobra.CommandDisplayNameAnnotation: "kubectl irbudget"}
	}
	if program == "kubectl_complete-irbudget" {
		args = append([]string{cobra.ShellCompRequestCmd}, args...)
	}
	group := func(title string, verbs ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, verb := range verbs {
			verb.GroupID = title
			root.AddCommand(verb)
		}
	}
	group("Look", statusCommand(), dashboardCommand(), auditCommand(), doctorCommand(), explainCommand(),
		capabilitiesCommand(), holdsCommand())
	group("Write policy", suggestCommand(), checkCommand(), signCommand(), pinCommand())
	group("Act", append(decideCommands(),
		freezeCommand(true), freezeCommand(false), settleCommand(), repairCommand(), backupCommand(), restoreCommand())...)
	group("Run without a cluster", localCommand(), mcpCommand())
	group("Study", simulateCommand(), calibrateCommand(), replayCommand())
	root.AddCommand(versionCommand())
	started := false
	noteStart(root, &started)
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case !started, errors.As(err, new(usageError)):
		cmd.PrintErrf("%v\nRun '%s --help' for usage.\n", err, cmd.CommandPath())
		return exitUsage
	case errors.Is(err, errReported):
		return exitFailed
	default:
		cmd.PrintErrln(err)
		return exitCode(err)
	}
}

// noteStart makes every verb beneath parent set started when it runs. An error before that is one of usage.
func noteStart(parent *cobra.Command, started *bool) {
	for _, verb := range parent.Commands() {
		run := verb.RunE
		verb.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
		noteStart(verb, started)
	}
}

// pause waits for d. It returns false if ctx ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"

	"github.com/spf13/cobra"

	"irbudget.dev/irbudget/internal/local"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/internal/serve"
	"irbudget.dev/irbudget/sidecar"
)

func mcpCommand() *cobra.Command {
	var source policySource
	var ledger target
	var who agentName
	var config local.Config
	var hostName string
	cmd := &cobra.Command{
		Use:   "mcp --agent NAMESPACE/SERVICEACCOUNT -- COMMAND [ARG...]",
		Short: "Run a stdio MCP server behind a budget",
		Long: "Run a stdio MCP server behind a budget. It shares the ledger of irbudget local at --admin,\n" +
			"or runs one of its own from -f and --data.",
		Example: "  irbudget mcp --agent procurement/buyer -- npx supplier-mcp\n  irbudget mcp -f policy.yaml --data ledger -- ./server",
		Args:    cobra.MinimumNArgs(1),
	}
	flags := cmd.Flags()
	flags.SetInterspersed(false)
	source.flags(cmd, false)
	flags.StringVar(&config.Data, "data", "", "the folder of a ledger of its own")
	flags.StringVar(&ledger.admin, "admin", "127.0.0.1:7420", "the admin address of irbudget local")
	flags.Var(&who, "agent", "who is charged (default: the service account default of the only namespace)")
	flags.StringVar(&hostName, "host", "", "use only the classes for this host (default: match tools by name alone)")
	flags.BoolVar(&config.Observe, "observe", false, "block nothing: forward and record what would be denied")
	cmd.MarkFlagsRequiredTogether("filename", "data")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		host, err := optionalHost(hostName)
		if err != nil {
			return err
		}
		config.Log = logger(cmd)
		if len(source.paths) > 0 {
			config.Admin = "127.0.0.1:0"
			if flags.Changed("admin") {
				config.Admin = ledger.admin
			}
			fleet, err := source.start(cmd, config)
			if err != nil {
				return err
			}
			defer fleet.Close()
			// The error can be dropped, because a ledger that has failed refuses every call.
			go func() { _ = fleet.Follow(source.paths, source.files, source.trusted) }()
			ledger.admin = fleet.Admin
		}
		proxy, err := newStdioProxy(cmd, &ledger, &who, config)
		if err != nil {
			return err
		}
		err = runStdioServer(cmd, proxy, host, args)
		grace, cancel := context.WithTimeout(context.Background(), serve.Grace)
		defer cancel()
		return errors.Join(err, proxy.Shutdown(grace))
	}
	return cmd
}

// optionalHost parses the value of --host, which may be empty.
func optionalHost(name string) (policy.Host, error) {
	host, err := policy.ParseHost(name)
	if name != "" && err != nil {
		return host, usage("--host %v", err)
	}
	return host, nil
}

// newStdioProxy connects to the ledger, waits for its classes, and returns a proxy for the agent.
func newStdioProxy(cmd *cobra.Command, ledger *target, who *agentName, config local.Config) (*sidecar.Proxy, error) {
	agent, err := who.resolve(cmd.Context(), ledger)
	if err != nil {
		return nil, err
	}
	client, err := ledger.local()
	if err != nil {
		return nil, err
	}
	classes := sidecar.WatchClasses(cmd.Context(), client, config.Log)
	select {
	case <-classes.Loaded():
	case <-time.After(3 * time.Second):
		return nil, fmt.Errorf("no ledger answers at %s; start irbudget local, or give -f and --data", ledger.admin)
	}
	return sidecar.New(sidecar.Config{Agent: agent, Ledger: client, Classes: classes, Observe: config.Observe, Log: config.Log}), nil
}

// runStdioServer starts the MCP server, and relays between it and the command's own stdin and stdout until either ends.
func runStdioServer(cmd *cobra.Command, proxy *sidecar.Proxy, host policy.Host, args []string) error {
	server := exec.CommandContext(cmd.Context(), args[0], args[1:]...)
	server.Stderr = cmd.ErrOrStderr()
	server.WaitDelay = 5 * time.Second
	server.Cancel = func() error { return server.Process.Signal(os.Interrupt) }
	to, errIn := server.StdinPipe()
	from, errOut := server.StdoutPipe()
	if err := errors.Join(errIn, errOut, server.Start()); err != nil {
		return err
	}
	agentSide := sidecar.Pipes{From: cmd.InOrStdin(), To: nopWriteCloser{cmd.OutOrStdout()}}
	serverSide := sidecar.Pipes{From: from, To: to}
	err := proxy.ServeStdio(host, agentSide, serverSide)
	if exit := server.Wait(); exit != nil && cmd.Context().Err() == nil {
		return fmt.Errorf("%s: %w", args[0], exit)
	}
	return err
}

// nopWriteCloser keeps the proxy from closing the command's stdout.
type nopWriteCloser struct{ io.Writer }

func (nopWriteCloser) Close() error { return nil }

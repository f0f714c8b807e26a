package cli

import (
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"

	"github.com/go-logr/logr"
	"github.com/spf13/cobra"

	"irbudget.dev/irbudget/internal/backend"
	"irbudget.dev/irbudget/internal/local"
	"irbudget.dev/irbudget/internal/notify"
	"irbudget.dev/irbudget/internal/pki"
	"irbudget.dev/irbudget/internal/podenv"
	"irbudget.dev/irbudget/internal/tracing"
	"irbudget.dev/irbudget/ledgerd"
)

func localCommand() *cobra.Command {
	var source policySource
	var rootFiles []string
	var notifyURL, notifyKey string
	var config local.Config
	cmd := &cobra.Command{
		Use:   "local -f PATH --data DIR --agent NAMESPACE/SERVICEACCOUNT=ADDR...",
		Short: "Run the ledger and one proxy for each agent, with no cluster",
		Long: "Run the ledger and one proxy for each agent, in one process with no cluster.\n" +
			"It prints a line starting with \"ready\" when it serves, then the variables to set, and reloads the files when they change.",
		Example: "  irbudget local -f policy.yaml --data ledger --agent procurement/buyer=127.0.0.1:7421\n" +
			"  curl -x http://127.0.0.1:7421 --json '{\"amount\": 10000}' http://127.0.0.1:8080/v1/orders",
		Args: cobra.NoArgs,
	}
	source.flags(cmd, true)
	flags := cmd.Flags()
	flags.StringVar(&config.Data, "data", "", "the folder that holds the ledger")
	flags.StringVar(&config.Admin, "admin", "127.0.0.1:7420", "the loopback address of the ledger's API")
	flags.Var((*agentsFlag)(&config.Agents), "agent", "an agent and its proxy's address, with optional pod labels; may repeat")
	flags.DurationVar(&config.ReservationTimeout, "reservation-timeout", ledgerd.DefaultReservationTimeout,
		"how long a reservation may stay open before its charge stands as unknown")
	flags.BoolVar(&config.Observe, "observe", false, "block nothing: forward and record what would be denied")
	flags.StringVar(&config.Credentials, "credentials", "", "a folder with a file for each credential key that classes name")
	flags.StringArrayVar(&rootFiles, "extra-roots", nil, "a PEM file of authorities to trust for private tools; may repeat")
	flags.StringVar(&notifyURL, "notify-url", "", "a webhook to tell about exceptions, in a body that Slack accepts")
	flags.StringVar(&notifyKey, "notify-key", "", "a file with the key that signs those requests")
	var retention flag.FlagSet
	backend.RetentionFlags(&retention, &config.Retention)
	flags.AddGoFlagSet(&retention)
	cmd.MarkFlagsRequiredTogether("notify-url", "notify-key")
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("data"), cmd.MarkFlagRequired("agent")))
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if config.ReservationTimeout <= 0 || config.Data == "" && flags.Changed("data") {
			return errors.New("--data must name a folder, and --reservation-timeout must be positive")
		}
		return nil
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config.Log = logger(cmd)
		for _, path := range rootFiles {
			roots, err := os.ReadFile(path)
			if err != nil {
				return fmt.Errorf("--extra-roots: %w", err)
			}
			roots, err = pki.CleanCertificates(roots)
			if err != nil {
				return fmt.Errorf("--extra-roots: %s %w", path, err)
			}
			config.ExtraRoots = append(config.ExtraRoots, roots...)
		}
		if _, err := os.ReadDir(config.Credentials); config.Credentials != "" && err != nil {
			return fmt.Errorf("--credentials: %w", err)
		}
		if notifyURL != "" {
			key, err := readText(notifyKey, nil)
			if err != nil {
				return err
			}
			config.Notifier, err = notify.New(notifyURL, key)
			if err != nil {
				return err
			}
		}
		return runLocal(cmd, config, &source)
	}
	return cmd
}

func runLocal(cmd *cobra.Command, config local.Config, source *policySource) error {
	flush, err := tracing.Start(cmd.Context(), config.Log)
	if err != nil {
		return err
	}
	defer flush()
	fleet, err := source.start(cmd, config)
	if err != nil {
		return err
	}
	cmd.Print(readyMessage(fleet))
	return errors.Join(fleet.Follow(source.paths, source.files, source.trusted), fleet.Close())
}

func logger(cmd *cobra.Command) logr.Logger {
	return logr.FromSlogHandler(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
}

// readyMessage is the ready line, and then the variables for each agent's shell.
func readyMessage(fleet *local.Fleet) string {
	ready := "ready admin=" + fleet.Admin
	variables := ""
	for _, agent := range fleet.Agents {
		name := agent.Namespace + "/" + agent.ServiceAccount
		ready += " " + name + "=" + agent.Address
		variables += "# to run an agent as " + name + ":\nexport"
		for _, v := range append(podenv.Variables(fleet.TrustDir, agent.Address), podenv.APIVariable(agent.Address)) {
			variables += " " + v.Name + "='" + strings.ReplaceAll(v.Value, "'", `'\''`) + "'"
		}
		variables += "\n"
	}
	return ready + "\n" + variables
}

// agentsFlag reads NAMESPACE/SERVICEACCOUNT=ADDR[,LABEL=VALUE...].
type agentsFlag []local.Agent

func (f *agentsFlag) String() string { return "" }
func (f *agentsFlag) Type() string   { return "NAMESPACE/SERVICEACCOUNT=ADDR[,LABEL=VALUE...]" }

func (f *agentsFlag) Set(s string) error {
	s, labelText, _ := strings.Cut(s, ",")
	name, address, _ := strings.Cut(s, "=")
	var who agentName
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return errors.New("must be NAMESPACE/SERVICEACCOUNT=HOST:PORT, as in procurement/buyer=127.0.0.1:7421")
	}
	if err := who.Set(name + "," + labelText); err != nil {
		return err
	}
	// Each proxy is a pod. Its name must survive a restart, because by: Pod keeps accounts under it.
	agent := who.agent
	replicas := 0
	for _, other := range *f {
		if other.Namespace == agent.Namespace && other.ServiceAccount == agent.ServiceAccount {
			replicas++
			agent.Pod = fmt.Sprintf("%s#%d", agent.ServiceAccount, replicas+1)
		}
	}
	if host == "" {
		host = "127.0.0.1" // The default is loopback, because whoever reaches a proxy spends as its agent.
	}
	*f = append(*f, local.Agent{Agent: agent, Address: net.JoinHostPort(host, port)})
	return nil
}

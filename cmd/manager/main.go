// Command manager runs irbudget's controllers, its webhooks, or both.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"

	"github.com/go-logr/logr"
	"k8s.io/klog/v2"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/healthz"
	metricsserver "sigs.k8s.io/controller-runtime/pkg/metrics/server"

	"irbudget.dev/irbudget/controllers"
	"irbudget.dev/irbudget/internal/certs"
	"irbudget.dev/irbudget/internal/kube"
	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/internal/serve"
)

var (
	namespace      = flag.String("namespace", "irbudget-system", "the `namespace` that irbudget is installed in")
	ledgerAddress  = flag.String("ledger", "", "ledgerd's `host:port`; with it, the controllers run")
	tokenFile      = flag.String("token-file", "/var/run/irbudget/identity/token", "the `file` with the manager's token for ledgerd")
	statusInterval = flag.Duration("status-interval", controllers.DefaultStatusInterval,
		"the least time between two writes of a budget's balance")
	trustedKeys    = flag.String("trusted-keys", "", "Ed25519 public keys, as `PEM`; with any, only signed classes are used")
	leaderElect    = flag.Bool("leader-elect", false, "run the controllers in only one of several managers")
	metricsAddress = flag.String("metrics-listen", "0", "the `address` of /metrics, or 0 for none")
	healthAddress  = flag.String("health-listen", ":8081", "the `address` of /healthz and /readyz, or 0 for none")
)

func main() {
	flag.Parse()
	serve.Main(run)
}

func run(ctx context.Context, log logr.Logger) error {
	ctrl.SetLogger(log)
	klog.SetLogger(log)
	if *ledgerAddress == "" && *webhookAddress == "" {
		return errors.New("nothing to run: give --ledger, --webhook-listen or both")
	}
	trusted, err := policy.ParseKeys(*trustedKeys)
	if *trustedKeys != "" && err != nil {
		return fmt.Errorf("--trusted-keys %w", err)
	}
	direct, err := kube.Connect()
	if err != nil {
		return err
	}
	options := ctrl.Options{
		Scheme:                        direct.Scheme(),
		Metrics:                       metricsserver.Options{BindAddress: *metricsAddress},
		HealthProbeBindAddress:        *healthAddress,
		LeaderElection:                *leaderElect,
		LeaderElectionID:              "irbudget-manager",
		LeaderElectionNamespace:       *namespace,
		LeaderElectionReleaseOnCancel: true,
	}
	var hooks *webhooks
	if *webhookAddress != "" {
		hooks, err = prepareWebhooks(ctx, direct, log)
		if err != nil {
			return err
		}
		options.WebhookServer = drainingServer{Server: hooks.newServer(), stopping: ctx}
		ctx = outlast(ctx, *drainFor)
	}
	mgr, err := ctrl.NewManager(ctrl.GetConfigOrDie(), options)
	if err != nil {
		return err
	}
	ready := healthz.Ping
	if hooks != nil {
		err = hooks.setup(mgr, trusted)
		ready = mgr.GetWebhookServer().StartedChecker()
	}
	if *ledgerAddress != "" {
		err = errors.Join(err, setupControllers(ctx, mgr, direct, trusted, log))
	}
	if err := errors.Join(err, mgr.AddHealthzCheck("ping", healthz.Ping), mgr.AddReadyzCheck("ready", ready)); err != nil {
		return err
	}
	return mgr.Start(ctx)
}

func setupControllers(ctx context.Context, mgr ctrl.Manager, direct client.Client, trusted policy.Keys, log logr.Logger) error {
	source, err := certs.Follow(ctx, direct, client.ObjectKey{Namespace: *namespace, Name: certs.ServingSecret}, log)
	if err != nil {
		return err
	}
	ledger, err := ledgerclient.New(ledgerclient.Config{
		URL:       certs.LedgerURL(*namespace),
		Address:   *ledgerAddress,
		Pinned:    true,
		Roots:     source.Roots,
		TokenFile: *tokenFile,
	})
	if err != nil {
		return err
	}
	return controllers.Setup(mgr, controllers.Options{
		Ledger:         ledger,
		StatusInterval: *statusInterval,
		TrustedKeys:    trusted,
		Replicated:     *leaderElect,
		// Both are secrets, so they are not flags.
		NotifyURL: os.Getenv("IRBUDGET_NOTIFY_URL"),
		NotifyKey: os.Getenv("IRBUDGET_NOTIFY_KEY"),
	})
}

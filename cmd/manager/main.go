// Command manager runs irbudget's controllers, its webhooks, or both.
package main

import (
	"context"
	"errors"
	"flag"

	"github.com/go-logr/logr"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/klog/v2"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/healthz"
	metricsserver "sigs.k8s.io/controller-runtime/pkg/metrics/server"
	webhookserver "sigs.k8s.io/controller-runtime/pkg/webhook"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/controllers"
	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/serve"
	"irbudget.dev/irbudget/webhook"
)

var (
	ledgerURL      = flag.String("ledger", "", "ledgerd's `URL`; with it, the controllers run")
	statusInterval = flag.Duration("status-interval", controllers.DefaultStatusInterval, "the least time between two writes of a budget's balance")
	webhookCerts   = flag.String("webhook-cert-dir", "", "a `folder` with tls.crt and tls.key; with it, the webhooks run")
	webhookHost    = flag.String("webhook-host", "", "the `address` that the webhooks listen on (default all)")
	webhookPort    = flag.Int("webhook-port", 9443, "the `port` that the webhooks listen on")
	healthAddress  = flag.String("health-listen", ":8081", "the `address` of /healthz and /readyz, or 0 for none")
)

func main() {
	flag.Parse()
	serve.Main(run)
}

func run(ctx context.Context, log logr.Logger) error {
	ctrl.SetLogger(log)
	klog.SetLogger(log)
	if *ledgerURL == "" && *webhookCerts == "" {
		return errors.New("nothing to run: give --ledger, --webhook-cert-dir or both")
	}
	scheme := runtime.NewScheme()
	config, err := ctrl.GetConfig()
	if err := errors.Join(err, corev1.AddToScheme(scheme), v1alpha1.AddToScheme(scheme)); err != nil {
		return err
	}
	mgr, err := ctrl.NewManager(config, ctrl.Options{
		Scheme:                 scheme,
		Metrics:                metricsserver.Options{BindAddress: "0"},
		HealthProbeBindAddress: *healthAddress,
		WebhookServer:          webhookserver.NewServer(webhookserver.Options{Host: *webhookHost, Port: *webhookPort, CertDir: *webhookCerts}),
	})
	if err != nil {
		return err
	}
	ready := healthz.Ping
	if *webhookCerts != "" {
		err, ready = webhook.Setup(mgr), mgr.GetWebhookServer().StartedChecker()
	}
	if *ledgerURL != "" {
		ledger, clientErr := ledgerclient.New(*ledgerURL)
		err = errors.Join(err, clientErr, controllers.Setup(mgr, controllers.Options{Ledger: ledger, StatusInterval: *statusInterval}))
	}
	if err := errors.Join(err, mgr.AddHealthzCheck("ping", healthz.Ping), mgr.AddReadyzCheck("ready", ready)); err != nil {
		return err
	}
	return mgr.Start(ctx)
}

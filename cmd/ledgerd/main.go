// Command ledgerd serves the ledger.
package main

import (
	"context"
	"crypto/tls"
	"errors"
	"flag"
	"net"
	"net/http"
	"os"

	"github.com/go-logr/logr"
	"k8s.io/klog/v2"
	"sigs.k8s.io/controller-runtime/pkg/client"
	ctrllog "sigs.k8s.io/controller-runtime/pkg/log"

	"irbudget.dev/irbudget/internal/backend"
	"irbudget.dev/irbudget/internal/certs"
	"irbudget.dev/irbudget/internal/kube"
	"irbudget.dev/irbudget/internal/kubeauth"
	"irbudget.dev/irbudget/internal/serve"
	"irbudget.dev/irbudget/internal/tracing"
	"irbudget.dev/irbudget/internal/version"
	"irbudget.dev/irbudget/ledgerd"
)

var (
	data = flag.String("data", "",
		"the `folder` that holds the ledger; with $"+backend.DSNVariable+", a ledger to copy into a new database")
	namespace = flag.String("namespace", "irbudget-system", "the `namespace` that irbudget is installed in")
	listen    = flag.String("listen", ":"+certs.LedgerPort, "the `address` to serve on")
	operators = flag.String("operator-listen", ":7421", "the `address` that serves only the irbudget command")
	metrics   = flag.String("metrics-listen", "", "the `address` of /metrics, which has no TLS or authentication")
	timeout   = flag.Duration("reservation-timeout", ledgerd.DefaultReservationTimeout,
		"how long a reservation may stay open before its charge stands as unknown")
	restore = flag.String("restore", "",
		"make a new ledger from this backup `file` (- for standard input), in --data or else the database, and exit")
	retention ledgerd.Retention
)

func main() {
	backend.RetentionFlags(flag.CommandLine, &retention)
	flag.Parse()
	serve.Main(run)
}

func run(ctx context.Context, log logr.Logger) (err error) {
	ctrllog.SetLogger(log)
	klog.SetLogger(log)
	usesPostgres := os.Getenv(backend.DSNVariable) != ""
	if *data == "" && !usesPostgres || *timeout <= 0 {
		return errors.New("--data or $" + backend.DSNVariable + " is required, and --reservation-timeout must be positive")
	}
	if *restore != "" {
		return backend.Restore(ctx, *restore, os.Stdin, *data, log)
	}
	cluster, err := kube.Connect()
	if err != nil {
		return err
	}
	source, err := certs.Follow(ctx, cluster, client.ObjectKey{Namespace: *namespace, Name: certs.ServingSecret}, log)
	if err != nil {
		return err
	}
	flush, err := tracing.Start(ctx, log)
	if err != nil {
		return err
	}
	defer flush()
	st, err := backend.Open(ctx, *data, log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, st.Close()) }()
	ledger, err := ledgerd.Open(ctx, st, ledgerd.Options{
		ReservationTimeout: *timeout,
		Retention:          retention,
		Replicated:         usesPostgres,
		Authenticate:       kubeauth.New(cluster, *namespace, source.TicketKey).Authenticate,
		Log:                log,
	})
	if err != nil {
		return err
	}
	defer ledger.Close()
	return serveLedger(ctx, ledger, &tls.Config{GetCertificate: source.GetCertificate, MinVersion: tls.VersionTLS13}, st.ID(), log)
}

// serveLedger serves every address until ctx ends or a listener breaks.
func serveLedger(ctx context.Context, ledger *ledgerd.Server, tlsConfig *tls.Config, ledgerID string, log logr.Logger) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	endpoints := []struct {
		address string
		handler http.Handler
	}{
		{*listen, ledger.Handler()},
		{*operators, ledger.OperatorHandler()},
	}
	for _, endpoint := range endpoints {
		listener, err := net.Listen("tcp", endpoint.address)
		if err != nil {
			return err
		}
		server := serve.HTTP(endpoint.handler, log)
		server.TLSConfig = tlsConfig.Clone()
		serve.Go(func(l net.Listener) error { return server.ServeTLS(l, "", "") }, listener, fail)
		// Every call is idempotent, so its caller can repeat one whose reply is cut off.
		defer server.Close()
	}
	if *metrics != "" {
		listener, err := net.Listen("tcp", *metrics)
		if err != nil {
			return err
		}
		serve.Go(serve.HTTP(ledger.MetricsHandler(), log).Serve, listener, fail)
	}
	log.Info("Serving", "version", version.String(), "address", *listen, "ledger", ledgerID)
	return serve.Wait(ctx)
}

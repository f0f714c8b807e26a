// Command sidecar is the proxy between one agent and its tools.
package main

import (
	"context"
	"errors"
	"flag"
	"net"
	"strings"

	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/serve"
	"irbudget.dev/irbudget/sidecar"
)

var (
	ledgerURL = flag.String("ledger", "http://127.0.0.1:7420", "ledgerd's `URL`")
	listen    = flag.String("listen", "127.0.0.1:7421", "the `address` of the proxy")
	agent     = flag.String("agent", "", "the agent, as `NAMESPACE/SERVICEACCOUNT` (required)")
)

func main() {
	flag.Parse()
	serve.Main(run)
}

func run(ctx context.Context, log logr.Logger) error {
	namespace, account, ok := strings.Cut(*agent, "/")
	if !ok {
		return errors.New("--agent must be NAMESPACE/SERVICEACCOUNT")
	}
	ledger, err := ledgerclient.New(*ledgerURL)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", *listen)
	if err != nil {
		return err
	}
	ctx, fail := context.WithCancelCause(ctx)
	proxy := sidecar.New(sidecar.Config{
		Agent: &ledgerv1.Agent{Namespace: namespace, ServiceAccount: account}, Ledger: ledger, Classes: sidecar.WatchClasses(ctx, ledger, log),
		Forbidden: []string{listener.Addr().String(), ledger.Address}, Log: log,
	})
	server := serve.Start(listener, proxy, log, fail)
	log.Info("Serving", "address", listener.Addr().String())
	err = serve.Wait(ctx)

	grace, cancel := context.WithTimeout(context.Background(), serve.Grace)
	defer cancel()
	server.Stop(grace)
	return errors.Join(err, proxy.Drain(grace))
}

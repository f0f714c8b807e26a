// Command replica is ledgerd without a cluster, and so without authentication,
// for tests and benchmarks. It takes a loopback address, and a folder unless it has a DSN.
package main

import (
	"context"
	"flag"

	"github.com/go-logr/logr"

	"irbudget.dev/irbudget/internal/backend"
	"irbudget.dev/irbudget/internal/serve"
	"irbudget.dev/irbudget/ledgerd"
)

func main() {
	flag.Parse()
	address, folder := flag.Arg(0), flag.Arg(1)
	serve.Main(func(ctx context.Context, log logr.Logger) error {
		st, err := backend.Open(ctx, folder, log)
		if err != nil {
			return err
		}
		server, err := ledgerd.Open(ctx, st, ledgerd.Options{Replicated: folder == "", Log: log})
		if err != nil {
			return err
		}
		listener, err := serve.ListenLoopback(address)
		if err != nil {
			return err
		}
		ctx, fail := context.WithCancelCause(ctx)
		defer fail(nil)
		serve.Go(serve.HTTP(server.Handler(), log).Serve, listener, fail)
		log.Info("Serving")
		return serve.Wait(ctx)
	})
}

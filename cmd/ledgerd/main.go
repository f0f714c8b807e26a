// Command ledgerd serves the ledger.
package main

import (
	"context"
	"errors"
	"flag"

	"github.com/go-logr/logr"

	"irbudget.dev/irbudget/internal/serve"
	"irbudget.dev/irbudget/ledgerd"
	"irbudget.dev/irbudget/ledgerd/store"
)

var (
	data    = flag.String("data", "", "the `folder` that holds the ledger (required)")
	listen  = flag.String("listen", "127.0.0.1:7420", "the loopback `address` to serve on")
	timeout = flag.Duration("reservation-timeout", ledgerd.DefaultReservationTimeout, "how long a reservation may stay open before its charge stands as unknown")
)

func main() {
	flag.Parse()
	serve.Main(run)
}

func run(ctx context.Context, log logr.Logger) (err error) {
	if *data == "" || *timeout <= 0 {
		return errors.New("--data is required, and --reservation-timeout must be positive")
	}
	st, err := store.OpenPebble(*data, log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, st.Close()) }()
	ledger, err := ledgerd.Open(ctx, st, ledgerd.Options{ReservationTimeout: *timeout, Log: log})
	if err != nil {
		return err
	}
	defer ledger.Close()
	listener, err := serve.ListenLoopback(*listen)
	if err != nil {
		return err
	}
	ctx, fail := context.WithCancelCause(ctx)
	server := serve.Start(listener, ledger.Handler(), log, fail)
	log.Info("Serving", "address", listener.Addr().String(), "ledger", st.ID())
	err = serve.Wait(ctx)

	// Every call is idempotent, so its caller can repeat one whose reply is cut off.
	server.Cut()
	return err
}

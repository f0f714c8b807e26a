// Package serve holds what irbudget's processes share: HTTP limits, logging and shutdown.
package serve

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/go-logr/logr"
)

// Grace is how long a stopping process waits for the calls in flight.
const Grace = 20 * time.Second

// Main runs a daemon with JSON logs until SIGINT or SIGTERM, and exits 1 if it fails.
func Main(run func(context.Context, logr.Logger) error) {
	log := logr.FromSlogHandler(slog.NewJSONHandler(os.Stderr, nil))
	if err := run(UntilSignal(), log); err != nil {
		log.Error(err, "Exiting")
		os.Exit(1)
	}
}

// UntilSignal returns a context that ends at the first SIGINT or SIGTERM. A second one ends the process.
func UntilSignal() context.Context {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx
}

// ListenLoopback refuses any address but loopback. It is for a service that does not authenticate its callers.
func ListenLoopback(address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	if !listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
		err := fmt.Errorf("%q is not a loopback address, and callers there are not authenticated; use one such as 127.0.0.1:7420", address)
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// HTTP returns a server for HTTP/1.1 and HTTP/2, with or without TLS.
func HTTP(handler http.Handler, log logr.Logger) *http.Server {
	s := &http.Server{
		Handler:           handler,
		Protocols:         new(http.Protocols),
		ReadHeaderTimeout: 30 * time.Second,
		IdleTimeout:       5 * time.Minute,
		MaxHeaderBytes:    128 << 10,
		ErrorLog:          slog.NewLogLogger(logr.ToSlogHandler(log), slog.LevelInfo),
	}
	s.Protocols.SetHTTP1(true)
	s.Protocols.SetHTTP2(true)
	s.Protocols.SetUnencryptedHTTP2(true)
	return s
}

// Go serves a listener in the background, and calls failed if it breaks.
func Go(serve func(net.Listener) error, listener net.Listener, failed func(error)) {
	go func() {
		if err := serve(listener); err != nil && !errors.Is(err, http.ErrServerClosed) {
			failed(err)
		}
	}()
}

// Stop waits for the calls in flight, and cuts them off when ctx ends.
func Stop(ctx context.Context, s *http.Server) {
	if err := s.Shutdown(ctx); err != nil {
		_ = s.Close() // It would only report that its listeners are closed already.
	}
}

// Wait blocks until ctx ends, and returns its cause unless that is a request to stop.
func Wait(ctx context.Context) error {
	<-ctx.Done()
	if err := context.Cause(ctx); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

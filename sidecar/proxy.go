// Package sidecar is the proxy between one agent and its tools. It classifies
// each request, and forwards a charged one only once the ledger has durably
// reserved its price.
package sidecar

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	"irbudget.dev/irbudget/internal/resolver"
	"irbudget.dev/irbudget/internal/serve"
)

const handshakeTimeout = 10 * time.Second

// Ledger is the part of ledgerd that a sidecar calls.
type Ledger interface {
	ledgerv1connect.LedgerServiceClient
	ledgerv1connect.PlanServiceClient
}

// Config is what a Proxy needs.
type Config struct {
	// Agent may be nil if the ledger goes by a token.
	Agent   *ledgerv1.Agent
	Ledger  Ledger
	Classes *Classes
	// Trust may be nil if the proxy serves only stdio.
	Trust *Trust
	// Credentials is a folder with a file for each credential's key, or empty.
	Credentials string
	// Observe forwards and records whatever the sidecar itself would refuse.
	Observe bool
	// Forbidden lists, as host:port, the addresses that no class can open to the
	// agent: the sidecar's own listeners, the admin address and the ledger.
	Forbidden []string
	// Resolver finds the tools. If it is nil, the machine's own resolver does.
	Resolver Resolver
	Log      logr.Logger
}

// Proxy governs one agent's traffic.
type Proxy struct {
	config        Config
	cashier       *cashier
	reporter      *reporter
	knowledge     *knowledge
	conversations *conversations
	legacy        legacySessions
	// bodyBytes counts what is held of the bodies that had to be read.
	bodyBytes atomic.Int64
	dialer    *resolver.Dialer
	forwarder *forwarder
	addresses *addressCache
	// openable remembers, when observing, the hosts that work with interception.
	openable *memo[bool]

	// http serves the proxy's listener, and the connections that are opened.
	http        *http.Server
	api         http.Handler
	opened      *handover
	connections atomic.Int64
	// ctx ends the tunnels and the listeners of captured traffic.
	ctx  context.Context
	stop context.CancelFunc
}

// New returns a Proxy, which must be shut down.
func New(config Config) *Proxy {
	if config.Trust == nil {
		config.Trust = &Trust{}
	}
	p := &Proxy{
		config: config, cashier: newCashier(config), dialer: newDialer(config.Forbidden, config.Resolver), opened: newHandover(),
		addresses: newAddressCache(config.Resolver), openable: newMemo[bool](10 * time.Minute),
	}
	p.ctx, p.stop = context.WithCancel(context.Background())
	p.reporter = startReporter(p.cashier)
	p.knowledge = &knowledge{classes: config.Classes, cashier: p.cashier, reporter: p.reporter}
	p.conversations = &conversations{knowledge: p.knowledge, waiting: map[awaitKey][]*awaited{}}
	p.forwarder = newForwarder(p.dialer.DialContext, config.Trust.roots, config.Observe)
	p.api = p.newAPI()
	p.http = serve.HTTP(http.HandlerFunc(p.handle), config.Log)
	p.http.ConnContext = withConnection
	go func() { _ = p.http.Serve(p.opened) }() // it ends only at Shutdown
	return p
}

// Serve takes the requests of an agent that has the listener as its HTTP proxy.
// It returns nil after Shutdown.
func (p *Proxy) Serve(listener net.Listener) error {
	if err := p.http.Serve(&limited{listener, p}); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// Shutdown lets the calls in flight finish, and waits until the ledger has
// heard the outcome of each, or ctx ends.
func (p *Proxy) Shutdown(ctx context.Context) error {
	// An idle stream never finishes, so the outcomes keep some of the time.
	calls, cancel := context.WithTimeout(ctx, serve.Grace/2)
	defer cancel()
	serve.Stop(calls, p.http)
	p.stop()
	p.forwarder.close()
	p.conversations.end(nil)
	p.reporter.stop(ctx)
	return p.cashier.drain(ctx)
}

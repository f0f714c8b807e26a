// Package sidecar is the proxy between one agent and its tools. It classifies
// each request, and forwards a charged one only once the ledger has durably
// reserved its price.
//
// This package has the listeners, TLS and the wiring. Each protocol has a package
// of its own beneath it, and all of them reach the ledger through package admit.
package sidecar

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/go-logr/logr"

	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/internal/resolver"
	"irbudget.dev/irbudget/internal/serve"
	"irbudget.dev/irbudget/sidecar/internal/admit"
	"irbudget.dev/irbudget/sidecar/internal/agentapi"
	"irbudget.dev/irbudget/sidecar/internal/catalog"
	"irbudget.dev/irbudget/sidecar/internal/httpproxy"
	"irbudget.dev/irbudget/sidecar/internal/mcp"
)

const (
	handshakeTimeout = 10 * time.Second
	// addressTTL is how long the addresses of a tcp match's host are remembered.
	addressTTL = 5 * time.Second
	// interceptableTTL is how long an observing sidecar remembers whether it can intercept a host.
	interceptableTTL = 10 * time.Minute
)

// Proxy governs one agent's traffic.
type Proxy struct {
	observe bool
	log     logr.Logger
	trust   *Trust
	catalog *catalog.Catalog
	gate    *admit.Gate

	// These are the protocols.
	http     *httpproxy.Handler
	mcp      *mcp.Protocol
	agentAPI http.Handler

	// These reach the tools.
	dialer        *resolver.Dialer
	forwarder     *httpproxy.Forwarder
	addresses     *ttlCache[[]string]
	interceptable *ttlCache[bool]

	// server reads HTTP from the proxy's listener, and from the connections that are put into httpConns.
	server          *http.Server
	httpConns       *connQueue
	openConnections atomic.Int64
	// ctx ends the tunnels and the listeners of captured traffic.
	ctx    context.Context
	cancel context.CancelFunc
}

// New returns a Proxy, which must be shut down.
func New(config Config) *Proxy {
	p := &Proxy{
		observe:       config.Observe,
		log:           config.Log,
		trust:         config.Trust,
		catalog:       config.Classes.catalog,
		dialer:        newDialer(config.Forbidden, config.Resolver),
		addresses:     newTTLCache[[]string](addressTTL),
		interceptable: newTTLCache[bool](interceptableTTL),
		httpConns:     newConnQueue(),
	}
	if p.trust == nil {
		p.trust = &Trust{}
	}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	p.forwarder = p.newForwarder(p.dialer.DialContext)
	p.gate = admit.New(admit.Config{
		Ledger:    config.Ledger,
		Agent:     config.Agent,
		Observe:   config.Observe,
		Allowance: p.catalog.Allowance,
		Log:       config.Log,
	})

	classifier := catalog.NewClassifier(p.catalog, p.gate)
	p.agentAPI = agentapi.New(classifier, p.gate)
	p.mcp = mcp.New(classifier, p.gate, config.Observe)
	p.http = &httpproxy.Handler{
		Classifier:  classifier,
		Gate:        p.gate,
		Credentials: httpproxy.Credentials{Dir: config.Credentials, Log: config.Log},
		Layers:      []httpproxy.Layer{p.mcp},
	}

	p.server = serve.HTTP(http.HandlerFunc(p.route), config.Log)
	p.server.ConnContext = withConnection
	go func() { _ = p.server.Serve(p.httpConns) }() // This ends only at Shutdown.
	return p
}

func (p *Proxy) newForwarder(dial func(ctx context.Context, network, address string) (net.Conn, error)) *httpproxy.Forwarder {
	return httpproxy.NewForwarder(httpproxy.ForwarderConfig{
		Dial:             dial,
		Roots:            p.trust.roots,
		HandshakeTimeout: handshakeTimeout,
		Verbatim:         p.observe,
	})
}

// Serve takes the requests of an agent that has the listener as its HTTP proxy.
// It returns nil after Shutdown.
func (p *Proxy) Serve(listener net.Listener) error {
	err := p.server.Serve(&limitedListener{Listener: listener, proxy: p})
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}

// route passes an HTTP request to the code that serves it.
func (p *Proxy) route(w http.ResponseWriter, r *http.Request) {
	conn := connectionOf(r)
	switch {
	case r.Method == http.MethodConnect:
		p.serveConnect(w, r, conn)
	case conn.isToProxy() && agentapi.Serves(r, conn.LocalAddr()):
		p.agentAPI.ServeHTTP(w, r)
	case conn.forwarder != nil:
		p.http.Serve(w, r, conn.origin, conn.forwarder)
	default:
		p.http.Serve(w, r, conn.origin, p.forwarder)
	}
}

// Pipes are the two directions of one side of a stdio connection.
type Pipes struct {
	From io.Reader
	To   io.WriteCloser
}

// ServeStdio governs an MCP server that reads and writes lines. It returns when
// the server's output ends, and closes the server's input when the agent's does.
// If host has no name, tools match by their own name alone.
func (p *Proxy) ServeStdio(host policy.Host, agent, server Pipes) error {
	return p.mcp.ServeStdio(host, mcp.Pipes(agent), mcp.Pipes(server))
}

// Shutdown lets the calls in flight finish, and waits until the ledger has
// heard the outcome of each, or ctx ends.
func (p *Proxy) Shutdown(ctx context.Context) error {
	// An idle stream never finishes, so the calls get only half of the time, and the rest is left for their outcomes.
	callsCtx, cancel := context.WithTimeout(ctx, serve.Grace/2)
	defer cancel()
	serve.Stop(callsCtx, p.server)
	p.cancel()
	p.forwarder.Close()
	p.mcp.Close()
	return p.gate.Close(ctx)
}

package sidecar

import (
	"context"
	"net"
	"slices"
	"time"

	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
)

const (
	// firstBytesTimeout is how long a connection may stay silent before it is classified as it is.
	firstBytesTimeout = 30 * time.Second
	// serverFirstTimeout replaces it for a connection that may be of a protocol in which the server speaks first.
	serverFirstTimeout = 250 * time.Millisecond
	// anyHost is how TCPHosts lists a tcp match for "*".
	anyHost = ""
)

// dispatch decides by a connection's first bytes whether it is read as HTTP, intercepted or tunnelled.
func (p *Proxy) dispatch(c *connection) {
	protocol, serverName := c.sniff(p.sniffTimeout(c))
	if named, err := policy.ParseHost(serverName); err == nil {
		c.origin.Host.Name = named.Name
	}
	c.origin.TLS = protocol == tlsProtocol

	t := newTunnel(p.catalog.Current(), c.origin.Host, c.origin.TLS)
	if p.observe && c.capturedAddress != "" {
		// An observed connection goes where the agent sent it, because its name might resolve elsewhere, or not at all.
		t.address = c.capturedAddress
		c.forwarder = p.newForwarder(func(ctx context.Context, network, _ string) (net.Conn, error) {
			return p.dialer.DialContext(ctx, network, c.capturedAddress)
		})
	}

	switch {
	case protocol == httpProtocol, protocol == proxyProtocol && !p.observe:
		p.httpConns.put(c)
	case t.matched:
		p.serveTunnel(c, t)
	case protocol == tlsProtocol && p.shouldIntercept(t):
		p.intercept(c)
	default:
		// The refusal is reported, and only an observing sidecar goes on to open the tunnel.
		t.verdict.Refusal = &classify.Refusal{Code: denial.Unclassified}
		p.serveTunnel(c, t)
	}
}

// sniffTimeout returns how long to wait for the agent to speak first.
func (p *Proxy) sniffTimeout(c *connection) time.Duration {
	if p.observe || slices.Contains(p.catalog.Current().TCPHosts(c.origin.Host.Port), anyHost) {
		return serverFirstTimeout
	}
	return firstBytesTimeout
}

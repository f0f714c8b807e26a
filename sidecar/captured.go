package sidecar

import (
	"context"
	"errors"
	"net"
	"slices"
	"time"

	"irbudget.dev/irbudget/internal/capture"
	"irbudget.dev/irbudget/internal/policy"
)

const (
	acceptRetryDelay = 50 * time.Millisecond
	lookupTimeout    = 2 * time.Second
)

// ServeCaptured takes the connections that nftables redirects to the listener.
// It returns nil after Shutdown.
func (p *Proxy) ServeCaptured(listener net.Listener) error {
	context.AfterFunc(p.ctx, func() { _ = listener.Close() })
	limited := &limitedListener{Listener: listener, proxy: p}
	for {
		conn, err := limited.Accept()
		switch {
		case err == nil:
			go p.serveCapturedConnection(conn.(*connection))
		case p.ctx.Err() != nil:
			return nil //nolint:nilerr // Shutdown has closed the listener.
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			// Most likely the process has run out of file descriptors, which passes.
			time.Sleep(acceptRetryDelay)
		}
	}
}

func (p *Proxy) serveCapturedConnection(c *connection) {
	destination, err := capture.OriginalDestination(c.Conn.(*net.TCPConn))
	if err != nil {
		// The connection was not redirected, but made to this listener.
		_ = c.Close()
		return
	}
	c.capturedAddress = destination.String()
	c.origin.Host = policy.Host{Name: destination.Addr().Unmap().String(), Port: destination.Port()}
	if t := p.tunnelByAddress(c); t != nil {
		p.serveTunnel(c, t)
		return
	}
	p.dispatch(c)
}

// tunnelByAddress returns the tunnel of a tcp match whose host resolves to where c was going, or nil. Of several, it prefers
// one that charges.
func (p *Proxy) tunnelByAddress(c *connection) *tunnel {
	classes := p.catalog.Current()
	destination := c.origin.Host
	var found *tunnel
	for _, name := range classes.TCPHosts(destination.Port) {
		if name == anyHost || !slices.Contains(p.resolve(name), destination.Name) {
			continue
		}
		t := newTunnel(classes, policy.Host{Name: name, Port: destination.Port}, false)
		if t.matched && (found == nil || len(found.verdict.Effects) == 0) {
			t.address = c.capturedAddress
			found = t
		}
	}
	return found
}

// resolve returns the addresses of a host. A name that does not resolve has none, and so matches nothing.
func (p *Proxy) resolve(name string) []string {
	return p.addresses.get(name, func() []string {
		ctx, cancel := context.WithTimeout(p.ctx, lookupTimeout)
		defer cancel()
		addresses, _ := p.dialer.LookupHost(ctx, name)
		return addresses
	})
}

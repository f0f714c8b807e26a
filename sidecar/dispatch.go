package sidecar

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"time"

	"irbudget.dev/irbudget/internal/capture"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
)

const (
	// serverFirstAfter is how long a silent connection waits, where it may be of a
	// protocol in which the server speaks first.
	serverFirstAfter = 250 * time.Millisecond
	silenceTimeout   = 30 * time.Second
)

// ServeCaptured takes the connections that nftables redirects to the listener.
// It returns nil after Shutdown.
func (p *Proxy) ServeCaptured(listener net.Listener) error {
	context.AfterFunc(p.ctx, func() { _ = listener.Close() })
	for accept := (&limited{listener, p}).Accept; ; {
		conn, err := accept()
		switch {
		case err == nil:
			go p.captured(conn.(*connection))
		case p.ctx.Err() != nil:
			return nil //nolint:nilerr // it was asked to stop
		case errors.Is(err, net.ErrClosed):
			return err
		default: // out of file descriptors, most likely
			time.Sleep(50 * time.Millisecond)
		}
	}
}

func (p *Proxy) captured(c *connection) {
	destination, err := capture.OriginalDestination(c.Conn.(*net.TCPConn))
	if err != nil {
		_ = c.Close() // it came to the listener directly
		return
	}
	c.address = destination.String()
	c.origin.Host = policy.Host{Name: destination.Addr().Unmap().String(), Port: destination.Port()}
	if t, ok := p.tunnelByAddress(c); ok {
		p.pass(c, t)
	} else {
		p.dispatch(c)
	}
}

// tunnelByAddress finds the tcp match whose name resolves to where c was going.
// Of several, it prefers one that charges.
func (p *Proxy) tunnelByAddress(c *connection) (found tunnel, ok bool) {
	classes, destination := p.config.Classes.current.Load(), c.origin.Host
	for _, name := range classes.TCPHosts(destination.Port) {
		if name == "" || !slices.Contains(p.resolve(name), destination.Name) {
			continue
		}
		if t, passes := classes.tunnel(policy.Host{Name: name, Port: destination.Port}, false); passes && len(found.verdict.Effects) == 0 {
			found, ok = t, true
			found.address = c.address
		}
	}
	return found, ok
}

func (p *Proxy) resolve(name string) []string {
	return p.addresses.get(name, func() []string {
		ctx, cancel := context.WithTimeout(p.ctx, 2*time.Second)
		defer cancel()
		addresses, _ := net.DefaultResolver.LookupHost(ctx, name) // a name that does not resolve matches nothing
		return addresses
	})
}

// connect answers CONNECT, and treats what follows as a connection to that host.
func (p *Proxy) connect(w http.ResponseWriter, r *http.Request, outer *connection) {
	host, err := policy.ParseHost(r.Host)
	if err != nil || host.Port == 0 || r.ProtoMajor != 1 || outer.origin.TLS {
		deny(w, nil, &problem{Code: denial.RequestUnreadable, Message: "CONNECT needs a host and a port, over plain HTTP/1.1"})
		return
	}
	t, passes := p.config.Classes.current.Load().tunnel(host, false)
	if passes {
		if why := p.open(&t); why != nil {
			deny(w, nil, why)
			return
		}
	}
	// Only HTTP/2 cannot be hijacked, and a failed write fails the next read.
	_, buffered, _ := http.NewResponseController(w).Hijack()
	_, _ = io.WriteString(outer, "HTTP/1.1 200 OK\r\n\r\n")
	early, _ := buffered.Peek(buffered.Reader.Buffered())
	c := &connection{Conn: outer, unread: slices.Clone(early), origin: classify.Origin{Host: host}}
	if passes {
		go p.splice(c, t)
	} else {
		go p.dispatch(c)
	}
}

// dispatch decides by its first bytes whether a connection is opened or passed through.
func (p *Proxy) dispatch(c *connection) {
	patience, observe := silenceTimeout, p.config.Observe
	if observe || slices.Contains(p.config.Classes.current.Load().TCPHosts(c.origin.Host.Port), "") {
		patience = serverFirstAfter
	}
	found, name := c.sniff(patience)
	if named, err := policy.ParseHost(name); err == nil {
		c.origin.Host.Name = named.Name
	}
	c.origin.TLS = found == tlsProtocol
	classes := p.config.Classes.current.Load()
	t, passes := classes.tunnel(c.origin.Host, c.origin.TLS)
	if observe && c.address != "" {
		// The name might resolve elsewhere, or not at all.
		t.address = c.address
		c.pinned = newForwarder(func(ctx context.Context, network, _ string) (net.Conn, error) {
			return p.dialer.DialContext(ctx, network, c.address)
		}, p.config.Trust.roots, true)
	}
	switch {
	case found == httpProtocol, found == proxyProtocol && !observe:
		p.opened.give(c)
	case passes:
		p.pass(c, t)
	case found == tlsProtocol && (!observe || classes.Reads(t.host) && p.canIntercept(t)):
		p.intercept(c)
	default:
		t.verdict.Refusal = &classify.Refusal{Code: denial.Unclassified}
		p.pass(c, t)
	}
}

package sidecar

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"

	"irbudget.dev/irbudget/internal/classify"
)

// maxConnections bounds what one agent holds open. Further ones are closed at once.
const maxConnections = 4096

// connection is one from the agent.
type connection struct {
	net.Conn
	// unread has been looked at, and is read again first.
	unread []byte
	origin classify.Origin
	// address is where a captured connection was going.
	address string
	// pinned, if set, forwards to address.
	pinned *forwarder

	closing sync.Once
	release func()
}

func (c *connection) Read(b []byte) (int, error) {
	if len(c.unread) == 0 {
		return c.Conn.Read(b)
	}
	n := copy(b, c.unread)
	if c.unread = c.unread[n:]; len(c.unread) == 0 {
		c.unread = nil
	}
	return n, nil
}

func (c *connection) Close() error {
	c.closing.Do(func() {
		if c.release != nil {
			c.release()
		}
		if c.pinned != nil {
			c.pinned.close()
		}
	})
	return c.Conn.Close()
}

type halfCloser interface{ CloseWrite() error }

func (c *connection) CloseWrite() error {
	if conn, ok := c.Conn.(halfCloser); ok {
		return conn.CloseWrite()
	}
	return c.Close()
}

type connectionKey struct{}

func withConnection(ctx context.Context, conn net.Conn) context.Context {
	if opened, ok := conn.(*tls.Conn); ok {
		conn = opened.NetConn()
	}
	return context.WithValue(ctx, connectionKey{}, conn)
}

func connectionOf(r *http.Request) *connection {
	return r.Context().Value(connectionKey{}).(*connection)
}

func (p *Proxy) forwarderFor(c *connection) *forwarder {
	if c.pinned != nil {
		return c.pinned
	}
	return p.forwarder
}

// limited accepts connections up to the proxy's limit.
type limited struct {
	net.Listener
	proxy *Proxy
}

func (l *limited) Accept() (net.Conn, error) {
	for open := &l.proxy.connections; ; {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &connection{Conn: conn, release: func() { open.Add(-1) }}
		if open.Add(1) <= maxConnections {
			return c, nil
		}
		l.proxy.reporter.add(tooManyConnections(), true)
		_ = c.Close()
	}
}

// handover is a listener for connections that are already open.
type handover struct {
	conns  chan net.Conn
	closed chan struct{}
	close  func()
}

func newHandover() *handover {
	closed := make(chan struct{})
	return &handover{make(chan net.Conn), closed, sync.OnceFunc(func() { close(closed) })}
}

func (h *handover) give(conn net.Conn) {
	select {
	case h.conns <- conn:
	case <-h.closed:
		_ = conn.Close()
	}
}

func (h *handover) Accept() (net.Conn, error) {
	select {
	case conn := <-h.conns:
		return conn, nil
	case <-h.closed:
		return nil, net.ErrClosed
	}
}

func (h *handover) Close() error   { h.close(); return nil }
func (h *handover) Addr() net.Addr { return &net.TCPAddr{} }

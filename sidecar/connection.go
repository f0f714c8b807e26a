package sidecar

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"

	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/sidecar/internal/httpproxy"
)

// connection is a connection from the agent.
type connection struct {
	net.Conn
	// unread has the bytes that were looked at. Read returns them first.
	unread []byte
	origin classify.Origin
	// capturedAddress is where a captured connection was going. It is empty for any other.
	capturedAddress string
	// forwarder is nil unless this connection's requests must all go to capturedAddress.
	forwarder *httpproxy.Forwarder

	closing sync.Once
	// onClose may be nil.
	onClose func()
}

// isToProxy says that the agent addressed the proxy's own listener, and not a tool.
func (c *connection) isToProxy() bool {
	return c.origin.Host.Port == 0
}

func (c *connection) Read(b []byte) (int, error) {
	if len(c.unread) == 0 {
		return c.Conn.Read(b)
	}
	n := copy(b, c.unread)
	c.unread = c.unread[n:]
	if len(c.unread) == 0 {
		// An empty slice would keep the buffer alive.
		c.unread = nil
	}
	return n, nil
}

func (c *connection) Close() error {
	c.closing.Do(func() {
		if c.onClose != nil {
			c.onClose()
		}
		if c.forwarder != nil {
			c.forwarder.Close()
		}
	})
	return c.Conn.Close()
}

type halfCloser interface {
	CloseWrite() error
}

// CloseWrite closes the sending half, or the whole connection if it has no halves.
func (c *connection) CloseWrite() error {
	if conn, ok := c.Conn.(halfCloser); ok {
		return conn.CloseWrite()
	}
	return c.Close()
}

type connectionKey struct{}

// withConnection is the HTTP server's ConnContext. It lets connectionOf find a request's connection.
func withConnection(ctx context.Context, conn net.Conn) context.Context {
	if intercepted, ok := conn.(*tls.Conn); ok {
		conn = intercepted.NetConn()
	}
	return context.WithValue(ctx, connectionKey{}, conn)
}

func connectionOf(r *http.Request) *connection {
	return r.Context().Value(connectionKey{}).(*connection)
}

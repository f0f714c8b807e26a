package sidecar

import (
	"net"
	"sync"

	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/sidecar/internal/admit"
)

// maxConnections bounds how many connections one agent has open. Further ones are closed at once.
const maxConnections = 4096

// limitedListener accepts connections up to the proxy's limit, which all of its listeners share.
type limitedListener struct {
	net.Listener
	proxy *Proxy
}

// Accept returns a *connection.
func (l *limitedListener) Accept() (net.Conn, error) {
	count := &l.proxy.openConnections
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &connection{Conn: conn, onClose: func() { count.Add(-1) }}
		open := count.Add(1)
		if open <= maxConnections {
			return c, nil
		}
		l.proxy.gate.ReportRefusal(denial.TooManyCalls, admit.Target{})
		_ = c.Close()
	}
}

// connQueue is a listener for connections that are already open. It hands them to an http.Server.
type connQueue struct {
	conns   chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

func newConnQueue() *connQueue {
	return &connQueue{conns: make(chan net.Conn), closed: make(chan struct{})}
}

// put waits until conn is accepted. If the queue is closed first, it closes conn.
func (q *connQueue) put(conn net.Conn) {
	select {
	case q.conns <- conn:
	case <-q.closed:
		_ = conn.Close()
	}
}

func (q *connQueue) Accept() (net.Conn, error) {
	select {
	case conn := <-q.conns:
		return conn, nil
	case <-q.closed:
		return nil, net.ErrClosed
	}
}

func (q *connQueue) Close() error {
	q.closing.Do(func() { close(q.closed) })
	return nil
}

func (q *connQueue) Addr() net.Addr {
	return &net.TCPAddr{}
}

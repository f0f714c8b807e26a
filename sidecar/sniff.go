package sidecar

import (
	"bytes"
	"crypto/tls"
	"io"
	"net"
	"regexp"
	"slices"
	"time"
)

// wireProtocol is what a connection's first bytes look like.
type wireProtocol int

const (
	otherProtocol wireProtocol = iota
	tlsProtocol
	httpProtocol
	// proxyProtocol is HTTP that is addressed to a proxy.
	proxyProtocol
)

const (
	tlsHandshakeRecord  = 0x16
	maxRequestLineBytes = 8 << 10
)

var (
	// requestLine captures the first character of the request's target.
	requestLine = regexp.MustCompile(`^[A-Za-z_-]+ (\S)\S* HTTP/[12]\.\d\r?\n`)
	// partialRequestLine matches the bytes that could still become a request line.
	partialRequestLine = regexp.MustCompile(`^[A-Za-z_-]*( \S*( (H\S*\r?)?)?)?$`)
)

// sniff looks at the first bytes, and leaves them to be read again. For TLS, it also returns the server name.
func (c *connection) sniff(timeout time.Duration) (protocol wireProtocol, serverName string) {
	// If a deadline cannot be set, the connection is closed and the read fails too.
	_ = c.SetReadDeadline(time.Now().Add(timeout))
	defer func() { _ = c.SetReadDeadline(time.Time{}) }()

	for len(c.unread) == 0 || partialRequestLine.Match(c.unread) {
		if len(c.unread) > maxRequestLineBytes {
			return httpProtocol, ""
		}
		if err := c.readAhead(); err != nil {
			return otherProtocol, ""
		}
	}
	if c.unread[0] == tlsHandshakeRecord {
		_ = c.SetReadDeadline(time.Now().Add(handshakeTimeout))
		return c.sniffClientHello()
	}

	match := requestLine.FindSubmatch(c.unread)
	if match == nil {
		return otherProtocol, ""
	}
	if targetStart := match[1][0]; targetStart == '/' || targetStart == '*' {
		return httpProtocol, ""
	}
	return proxyProtocol, ""
}

// readAhead reads once from the network, and adds what came to c.unread.
func (c *connection) readAhead() error {
	c.unread = slices.Grow(c.unread, 1024)
	n, err := c.Conn.Read(c.unread[len(c.unread):cap(c.unread)])
	c.unread = c.unread[:len(c.unread)+n]
	return err
}

// sniffClientHello has crypto/tls parse the hello, on a connection that cannot answer, and then abandons the handshake.
func (c *connection) sniffClientHello() (protocol wireProtocol, serverName string) {
	var seen bytes.Buffer
	conn := tls.Server(readOnlyConn{Conn: c, reader: io.TeeReader(c, &seen)}, &tls.Config{
		GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			protocol = tlsProtocol
			serverName = hello.ServerName
			return nil, io.EOF
		},
	})
	_ = conn.Handshake() // It always fails.
	c.unread = append(seen.Bytes(), c.unread...)
	return protocol, serverName
}

type readOnlyConn struct {
	net.Conn
	reader io.Reader
}

func (c readOnlyConn) Read(b []byte) (int, error) {
	return c.reader.Read(b)
}

func (c readOnlyConn) Write([]byte) (int, error) {
	return 0, io.ErrClosedPipe
}

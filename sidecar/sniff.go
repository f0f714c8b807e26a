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

// protocol is what a connection's first bytes look like.
type protocol int

const (
	otherProtocol protocol = iota
	tlsProtocol
	httpProtocol
	// proxyProtocol is HTTP addressed to a proxy.
	proxyProtocol
)

const (
	tlsHandshakeRecord = 0x16
	maxRequestLine     = 8 << 10
)

var (
	requestLine        = regexp.MustCompile(`^[A-Za-z_-]+ (\S)\S* HTTP/[12]\.\d\r?\n`)
	partialRequestLine = regexp.MustCompile(`^[A-Za-z_-]*( \S*( (H\S*\r?)?)?)?$`)
)

// sniff looks at the first bytes and leaves them to be read again. With TLS, it
// returns the server name.
func (c *connection) sniff(patience time.Duration) (protocol, string) {
	_ = c.SetReadDeadline(time.Now().Add(patience)) // a closed connection fails its read instead
	defer func() { _ = c.SetReadDeadline(time.Time{}) }()
	for len(c.unread) == 0 || partialRequestLine.Match(c.unread) {
		if len(c.unread) > maxRequestLine {
			return httpProtocol, ""
		}
		c.unread = slices.Grow(c.unread, 1024)
		n, err := c.Conn.Read(c.unread[len(c.unread):cap(c.unread)])
		if c.unread = c.unread[:len(c.unread)+n]; err != nil {
			return otherProtocol, ""
		}
	}
	if c.unread[0] == tlsHandshakeRecord {
		_ = c.SetReadDeadline(time.Now().Add(handshakeTimeout))
		return c.sniffHello()
	}
	switch line := requestLine.FindSubmatch(c.unread); {
	case line == nil:
		return otherProtocol, ""
	case line[1][0] == '/' || line[1][0] == '*':
		return httpProtocol, ""
	}
	return proxyProtocol, ""
}

// sniffHello lets crypto/tls parse the hello, on a connection that cannot answer.
func (c *connection) sniffHello() (found protocol, name string) {
	var seen bytes.Buffer
	_ = tls.Server(readOnly{c, io.TeeReader(c, &seen)}, &tls.Config{
		GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			found, name = tlsProtocol, hello.ServerName
			return nil, io.EOF
		},
	}).Handshake() // it always fails
	c.unread = append(seen.Bytes(), c.unread...)
	return found, name
}

type readOnly struct {
	net.Conn
	reader io.Reader
}

func (r readOnly) Read(b []byte) (int, error) { return r.reader.Read(b) }
func (r readOnly) Write([]byte) (int, error)  { return 0, io.ErrClosedPipe }

// Package line carries a sidecar's three frequent calls to ledgerd. A line is an
// HTTP/1.1 connection, upgraded to carry one length-prefixed message each way at
// a time. An HTTP request for each call would cost several times what deciding it does.
package line

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/proto"
)

const (
	// Path is where ledgerd accepts lines.
	Path = "/line"
	// IdleFor is how long a caller may keep a line unused. ledgerd waits twice that.
	IdleFor = time.Minute
	// MaxBytes bounds a message.
	MaxBytes = 256 << 10

	protocol        = "irbudget-line/1"
	upgradeResponse = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: " + protocol + "\r\n\r\n"
	bufferBytes     = 1024
)

// Conn is either end of a line.
type Conn struct {
	net.Conn
	buffer *bufio.ReadWriter
}

// Accept upgrades a request to a line. If it fails, the caller need not answer the request.
func Accept(w http.ResponseWriter, r *http.Request) (*Conn, error) {
	if r.Header.Get("Upgrade") != protocol || r.ProtoMajor != 1 {
		http.Error(w, "this needs HTTP/1.1 and Upgrade: "+protocol, http.StatusBadRequest)
		return nil, http.ErrNotSupported
	}
	// The connection is taken over before the answer is sent, so that the HTTP server reads none of the first message.
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return nil, err
	}
	if _, err := io.WriteString(conn, upgradeResponse); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return newConn(conn), nil
}

func newConn(conn net.Conn) *Conn {
	buffer := bufio.NewReadWriter(bufio.NewReaderSize(conn, bufferBytes), bufio.NewWriterSize(conn, bufferBytes))
	return &Conn{Conn: conn, buffer: buffer}
}

// Open upgrades a client's connection to a line. The authorization may be empty.
func Open(conn net.Conn, host, authorization string) (*Conn, error) {
	req, err := http.NewRequest(http.MethodPost, "http://"+host+Path, nil)
	if err != nil {
		return nil, err
	}
	req.Header = http.Header{
		"Connection":    {"Upgrade"},
		"Upgrade":       {protocol},
		"Content-Type":  {"application/json"}, // This makes a refusal come as JSON.
		"Authorization": {authorization},
	}
	if err := req.Write(conn); err != nil {
		return nil, err
	}
	c := newConn(conn)
	resp, err := http.ReadResponse(c.buffer.Reader, req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode == http.StatusSwitchingProtocols {
		return c, nil
	}
	return nil, readRefusal(resp)
}

// readRefusal turns the answer to a failed upgrade into an error, which keeps its Connect code if it has one.
func readRefusal(resp *http.Response) error {
	var refusal struct {
		Code    connect.Code
		Message string
	}
	err := json.NewDecoder(io.LimitReader(resp.Body, MaxBytes)).Decode(&refusal)
	if err != nil || refusal.Code == 0 {
		return errors.New("the ledger answered " + resp.Status)
	}
	return connect.NewWireError(refusal.Code, errors.New(refusal.Message))
}

// Send writes one message.
func (c *Conn) Send(m proto.Message) error {
	if _, err := protodelim.MarshalTo(c.buffer.Writer, m); err != nil {
		return err
	}
	return c.buffer.Flush()
}

// Receive reads one message.
func (c *Conn) Receive(m proto.Message) error {
	return protodelim.UnmarshalOptions{MaxSize: MaxBytes}.UnmarshalFrom(c.buffer.Reader, m)
}

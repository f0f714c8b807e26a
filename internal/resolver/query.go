package resolver

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

// maxDatagram is the size of reply that is asked for. A longer one comes over TCP.
const maxDatagram = 1232

// Each server is tried once with each of these timeouts.
var attemptTimeouts = []time.Duration{2 * time.Second, 5 * time.Second}

var (
	errNotFound     = errors.New("no such host")
	errServerFailed = errors.New("the nameserver could not answer")
	errNoServers    = errors.New("the pod started with no nameserver")
)

// query returns no addresses and no error if the name has none of this type.
func query(ctx context.Context, servers []netip.AddrPort, name string, kind dnsmessage.Type) ([]netip.Addr, error) {
	request, err := newRequest(name, kind)
	if err != nil {
		return nil, nil //nolint:nilerr // A name that is too long for DNS has no addresses.
	}
	failure := errNoServers
	for _, timeout := range attemptTimeouts {
		for _, server := range servers {
			reply, err := request.exchange(ctx, "udp", server, timeout)
			if err == nil && reply.Truncated {
				reply, err = request.exchange(ctx, "tcp", server, timeout)
			}
			switch {
			case err != nil:
				failure = err
			case reply.RCode == dnsmessage.RCodeSuccess, reply.RCode == dnsmessage.RCodeNameError:
				return addressesIn(reply), nil
			default:
				failure = fmt.Errorf("%w for %s (%s)", errServerFailed, name, strings.TrimPrefix(reply.RCode.String(), "RCode"))
			}
		}
	}
	return nil, failure
}

// request is one DNS query.
type request struct {
	id       uint16
	question dnsmessage.Question
	packed   []byte
}

func newRequest(name string, kind dnsmessage.Type) (*request, error) {
	rooted, err := dnsmessage.NewName(name + ".")
	if err != nil {
		return nil, err
	}
	var edns dnsmessage.ResourceHeader
	if err := edns.SetEDNS0(maxDatagram, dnsmessage.RCodeSuccess, false); err != nil {
		return nil, err
	}
	var id [2]byte
	_, _ = rand.Read(id[:]) // It never fails.
	r := &request{
		id:       binary.BigEndian.Uint16(id[:]),
		question: dnsmessage.Question{Name: rooted, Type: kind, Class: dnsmessage.ClassINET},
	}
	message := dnsmessage.Message{
		Header:      dnsmessage.Header{ID: r.id, RecursionDesired: true},
		Questions:   []dnsmessage.Question{r.question},
		Additionals: []dnsmessage.Resource{{Header: edns, Body: &dnsmessage.OPTResource{}}},
	}
	r.packed, err = message.Pack()
	return r, err
}

// exchange sends the request from a new socket, and waits for the reply to it.
func (r *request) exchange(ctx context.Context, network string, server netip.AddrPort, timeout time.Duration) (*dnsmessage.Message, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var dialer net.Dialer
	conn, err := dialer.DialContext(ctx, network, server.String())
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	deadline, _ := ctx.Deadline()
	if err := conn.SetDeadline(deadline); err != nil {
		return nil, err
	}

	outgoing := r.packed
	read := readDatagram
	if network == "tcp" {
		length := binary.BigEndian.AppendUint16(nil, uint16(len(r.packed)))
		outgoing = slices.Concat(length, r.packed)
		read = readFramed
	}
	if _, err := conn.Write(outgoing); err != nil {
		return nil, err
	}
	for {
		incoming, err := read(conn)
		if err != nil {
			return nil, err
		}
		if reply, ok := r.parseReply(incoming); ok {
			return reply, nil
		}
	}
}

func readDatagram(conn net.Conn) ([]byte, error) {
	buffer := make([]byte, maxDatagram)
	n, err := conn.Read(buffer)
	return buffer[:n], err
}

func readFramed(conn net.Conn) ([]byte, error) {
	var length uint16
	if err := binary.Read(conn, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	buffer := make([]byte, length)
	_, err := io.ReadFull(conn, buffer)
	return buffer, err
}

// parseReply reports false for anything but the reply to this very question. The
// socket's port may have been the agent's a moment ago, so its replies can arrive here.
func (r *request) parseReply(packed []byte) (*dnsmessage.Message, bool) {
	var parser dnsmessage.Parser
	header, err := parser.Start(packed)
	if err != nil || !header.Response || header.ID != r.id {
		return nil, false
	}
	questions, err := parser.AllQuestions()
	if err != nil || len(questions) != 1 {
		return nil, false
	}
	if questions[0].Type != r.question.Type || !strings.EqualFold(questions[0].Name.String(), r.question.Name.String()) {
		return nil, false
	}
	// A truncated reply may end in the middle of a record.
	answers, err := parser.AllAnswers()
	return &dnsmessage.Message{Header: header, Answers: answers}, err == nil || header.Truncated
}

// addressesIn skips CNAME records, which the server has followed already.
func addressesIn(reply *dnsmessage.Message) []netip.Addr {
	var addrs []netip.Addr
	for _, answer := range reply.Answers {
		switch record := answer.Body.(type) {
		case *dnsmessage.AResource:
			addrs = append(addrs, netip.AddrFrom4(record.A))
		case *dnsmessage.AAAAResource:
			addrs = append(addrs, netip.AddrFrom16(record.AAAA).Unmap())
		}
	}
	return addrs
}

package resolver

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

var podSearch = []string{"agents.svc.cluster.local", "svc.cluster.local", "cluster.local", "corp.test"}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// zone maps a name to its addresses with spaces between, or to one of the two faults.
type zone map[string]string

const (
	fails  = "SERVFAIL"
	silent = "no reply"
)

// replies starts with a reply to another question that has the same id, as one meant for the agent could.
func (z zone) replies(packed []byte, limit int) [][]byte {
	var message dnsmessage.Message
	if message.Unpack(packed) != nil {
		return nil
	}
	question := message.Questions[0]
	entry, exists := z[strings.TrimSuffix(question.Name.String(), ".")]
	message.Response = true
	header := dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class}

	stray := message
	stray.Questions = []dnsmessage.Question{{Name: dnsmessage.MustNewName("stray.test."), Type: question.Type, Class: question.Class}}
	stray.Answers = []dnsmessage.Resource{{Header: header, Body: &dnsmessage.AResource{A: [4]byte{192, 0, 2, 66}}}}
	strayReply, _ := stray.Pack()

	switch {
	case !exists:
		message.RCode = dnsmessage.RCodeNameError
	case entry == fails:
		message.RCode = dnsmessage.RCodeServerFailure
	case entry == silent:
		return nil
	}
	for address := range strings.FieldsSeq(entry) {
		addr, _ := netip.ParseAddr(address)
		if addr.Is4() && question.Type == dnsmessage.TypeA {
			message.Answers = append(message.Answers, dnsmessage.Resource{Header: header, Body: &dnsmessage.AResource{A: addr.As4()}})
		}
		if addr.Is6() && question.Type == dnsmessage.TypeAAAA {
			message.Answers = append(message.Answers, dnsmessage.Resource{Header: header, Body: &dnsmessage.AAAAResource{AAAA: addr.As16()}})
		}
	}
	reply, _ := message.Pack()
	if len(reply) > limit {
		message.Truncated = true
		reply, _ = message.Pack()
		reply = reply[:limit]
	}
	return [][]byte{strayReply, reply}
}

// serve answers over UDP and TCP, on loopback.
func (z zone) serve(t *testing.T) netip.AddrPort {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	datagrams, err := net.ListenPacket("udp", listener.Addr().String())
	check(t, err)
	t.Cleanup(func() { _ = datagrams.Close() })
	go func() {
		buffer := make([]byte, 512)
		for {
			n, from, err := datagrams.ReadFrom(buffer)
			if err != nil {
				return
			}
			for _, reply := range z.replies(buffer[:n], maxDatagram) {
				_, _ = datagrams.WriteTo(reply, from)
			}
		}
	}()
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			request, _ := readFramed(conn)
			for _, reply := range z.replies(request, 1<<16) {
				_, _ = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(reply))), reply...))
			}
			_ = conn.Close()
		}
	}()
	return netip.MustParseAddrPort(listener.Addr().String())
}

func TestNamesResolveAsTheOperatorMeantThem(t *testing.T) {
	const own = ".agents.svc.cluster.local"
	server := zone{
		"example.test": "192.0.2.1 192.0.2.2 2001:db8::1", "example.test" + own: "192.0.2.66",
		"bank.tools.svc.cluster.local": "192.0.2.3", "bank.tools": "192.0.2.66", "bank.tools" + own: "192.0.2.66",
		"cache" + own: "192.0.2.4", "db-0.db" + own: "192.0.2.5",
		"wiki.eu": fails, "wiki.eu.corp.test": "192.0.2.6",
		"broken.test": fails, "broken.test" + own: "192.0.2.66",
		"gone.tools.svc.cluster.local" + own: "192.0.2.66",
		"lost.tools.svc.cluster.local":       silent, "lost.tools": "192.0.2.66",
	}.serve(t)
	aliases, err := ParseAliases("Alias.test=192.0.2.7,alias.test=2001:db8::7")
	check(t, err)
	r := New(Config{Servers: []netip.AddrPort{server}, Search: podSearch, Aliases: aliases})
	for name, want := range map[string]string{
		"example.test":                  "[192.0.2.1 2001:db8::1 192.0.2.2]",
		"bank.tools":                    "[192.0.2.3]",
		"bank.tools.svc":                "[192.0.2.3]",
		"Bank.tools.svc.cluster.local.": "[192.0.2.3]",
		"cache":                         "[192.0.2.4]",
		"db-0.db":                       "[192.0.2.5]",
		"wiki.eu":                       "[192.0.2.6]",
		"alias.test":                    "[192.0.2.7 2001:db8::7]",
		"localhost":                     "[127.0.0.1 ::1]",
		"192.0.2.9":                     "[192.0.2.9]",
		"broken.test":                   "could not answer for broken.test (ServerFailure)",
		"gone.tools.svc.cluster.local":  "no such host",
		"lost.tools":                    "i/o timeout",
		strings.Repeat("a.", 126) + "a": "no such host",
	} {
		if testing.Short() && want == "i/o timeout" {
			continue // Waiting out both attempts takes seven seconds.
		}
		addresses, err := r.LookupHost(t.Context(), name)
		if got := fmt.Sprint(addresses, err); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}

func TestLongAnswerComesOverTCPFromTheServerThatWorks(t *testing.T) {
	var want []string
	for i := range 200 {
		want = append(want, fmt.Sprint("192.0.2.", i))
	}
	servers := []netip.AddrPort{zone{"big.test": fails}.serve(t), zone{"big.test": strings.Join(want, " ")}.serve(t)}
	got, err := New(Config{Servers: servers}).LookupHost(t.Context(), "big.test")
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %d addresses, %v", len(got), err)
	}
}

// Go's resolver would ask loopback, where the agent can listen.
func TestNoNameserverIsAnError(t *testing.T) {
	_, err := New(Config{}).LookupHost(t.Context(), "example.test")
	if !errors.Is(err, errNoServers) {
		t.Errorf("got %v", err)
	}
}

func TestLoadIgnoresLaterWrites(t *testing.T) {
	path := filepath.Join(t.TempDir(), "resolv.conf")
	state := t.TempDir()
	want := Config{Search: podSearch}
	for _, server := range []string{"192.0.2.53:53", "[2001:db8::53]:53"} {
		want.Servers = append(want.Servers, netip.MustParseAddrPort(server))
	}
	for _, content := range []string{
		"# A comment\nsearch " + strings.Join(podSearch, " ") + ".\nnameserver 192.0.2.53\nnameserver 2001:db8::53\noptions ndots:1\n",
		"nameserver 127.0.0.1\nsearch agent.test\n",
	} {
		check(t, os.WriteFile(path, []byte(content), 0o600))
		got, err := Load(path, state)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("with %q: got %+v, %v", content, got, err)
		}
	}
}

func TestBadAliasIsNamed(t *testing.T) {
	for _, list := range []string{"tool", "tool=nowhere", "=192.0.2.1"} {
		if _, err := ParseAliases(list); err == nil || !strings.Contains(err.Error(), list) {
			t.Errorf("%s: got %v", list, err)
		}
	}
}

func TestDialerTriesEachAddress(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	aliases, err := ParseAliases("tool.test=::1,tool.test=127.0.0.1")
	check(t, err)
	dialer := Dialer{Net: net.Dialer{Timeout: time.Minute}, Lookup: New(Config{Aliases: aliases})}
	conn, err := dialer.DialContext(t.Context(), "tcp", "tool.test:"+port)
	check(t, err)
	defer conn.Close()
	if conn.RemoteAddr().String() != listener.Addr().String() {
		t.Errorf("connected to %s", conn.RemoteAddr())
	}

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := dialer.DialContext(cancelled, "tcp", "tool.test:"+port); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled dial ended with %v", err)
	}
}

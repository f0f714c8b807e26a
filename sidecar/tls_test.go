package sidecar_test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/local"
	"irbudget.dev/irbudget/internal/podenv"
	"irbudget.dev/irbudget/internal/testenv"
)

func (f *fleet) bundle() []byte {
	bundle, err := os.ReadFile(filepath.Join(f.TrustDir, podenv.Bundle))
	testenv.Check(f.t, err)
	return bundle
}

// connect returns the proxy's status, and the tunnel.
func (f *fleet) connect(address string) (int, net.Conn, *bufio.Reader) {
	conn, err := net.Dial("tcp", f.Agents[0].Address)
	testenv.Check(f.t, err)
	f.t.Cleanup(func() { _ = conn.Close() })
	_, err = fmt.Fprintf(conn, "CONNECT %s HTTP/1.1\r\nHost: %[1]s\r\n\r\n", address)
	testenv.Check(f.t, err)
	reader := bufio.NewReader(conn)
	resp, err := http.ReadResponse(reader, &http.Request{Method: http.MethodConnect}) //nolint:bodyclose // the body is the tunnel
	testenv.Check(f.t, err)
	return resp.StatusCode, conn, reader
}

func byName(url string) string { return strings.Replace(url, "127.0.0.1", "localhost", 1) }

func TestInterceptionOverBothVersionsOfHTTP(t *testing.T) {
	tool := testenv.NewTLSTool(t, func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.Proto) })
	f := newFleetWith(t, testenv.Payments+hundred, local.Config{ExtraRoots: tool.CA})
	for version, http2 := range map[int]bool{1: false, 2: true} {
		agent := f.a.Trusting(t, f.bundle(), http2)
		resp, err := agent.Post(tool.URL+"/pay", "application/json", strings.NewReader(`{"amount": 40}`))
		testenv.Check(t, err)
		body, _ := io.ReadAll(resp.Body)
		_ = resp.Body.Close()
		if resp.ProtoMajor != version || string(body) != "HTTP/2.0" {
			t.Errorf("the agent spoke %s, and got %s %s", resp.Proto, resp.Status, body)
		}
		expect(t, agent.Pay(tool.URL+"/pay", "61"), 403, "BudgetExceeded")
		expect(t, agent.Send("GET", byName(tool.URL), ""), 403, "Unclassified")
	}
	unknown := testenv.NewTLSTool(t, nil)
	reply := f.a.Trusting(t, f.bundle(), true).Pay(unknown.URL+"/pay", "1")
	expect(t, reply, 502, "ToolUnreachable")
	if !strings.Contains(reply.Body, "extra roots") || unknown.Arrived() != 0 {
		t.Errorf("a tool that cannot be verified: %s", reply.Body)
	}
	f.committed("80")
}

func TestOnlyTheClassifiedHostIsReached(t *testing.T) {
	charged := testenv.NewTLSTool(t, nil)
	decoy := testenv.NewTLSTool(t, nil)
	f := newFleetWith(t, testenv.Payments+hundred+testenv.Class("free", "reversibility: ReadOnly, match: [{http: {hosts: [localhost]}}]"),
		local.Config{ExtraRoots: append(charged.CA, decoy.CA...)})
	_, conn, _ := f.connect(charged.Listener.Addr().String())
	inner := tls.Client(conn, &tls.Config{ServerName: "elsewhere.test", InsecureSkipVerify: true})
	decoyHost := byName(decoy.Listener.Addr().String())
	_, err := fmt.Fprintf(inner, "POST /pay HTTP/1.1\r\nHost: %s\r\nConnection: close\r\nContent-Length: 0\r\n\r\n", decoyHost)
	testenv.Check(t, err)
	if reply, _ := io.ReadAll(inner); charged.Arrived() != 0 || decoy.Arrived() != 1 {
		t.Errorf("the charged tool got %d calls, and the reply is %s", charged.Arrived(), reply)
	}
}

func TestTLSMatchesPassThroughUnopened(t *testing.T) {
	tool := testenv.NewTLSTool(t, nil)
	model := testenv.Class("model", `reversibility: Irreversible, charges: [{unit: USD, value: 40}],
  match: [{tls: {hosts: [localhost, 127.0.0.1]}}]`)
	f := newFleetWith(t, testenv.Payments+hundred+model, local.Config{ExtraRoots: tool.CA})
	for range 2 {
		pinned := f.a.Trusting(t, tool.CA, true)
		expect(t, pinned.Pay(byName(tool.URL), "1"), 200, "")
		expect(t, pinned.Pay(byName(tool.URL), "1"), 200, "")
	}
	f.committed("80")
	if f.a.Trusting(t, tool.CA, true).Pay(byName(tool.URL), "1").Status != 0 || tool.Arrived() != 4 {
		t.Errorf("a third connection passed; %d calls arrived", tool.Arrived())
	}
	// This host also has a charged HTTP match, which a tunnel would hide.
	if reply := f.a.Trusting(t, tool.CA, true).Pay(tool.URL+"/pay", "1"); !strings.Contains(reply.Body, "unknown authority") {
		t.Errorf("got %+v", reply)
	}
}

func TestTCPTunnelEndsWithItsClass(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_, _ = io.WriteString(conn, "220 hello\n")
			_, _ = io.Copy(conn, conn)
		}
	}()
	class := testenv.Class("mail", `reversibility: Irreversible, charges: [{unit: USD, value: 60}],
  match: [{tcp: {hosts: ['`+listener.Addr().String()+`']}}]`)
	f := newFleet(t, hundred+class)
	_, conn, reader := f.connect(listener.Addr().String())
	greeting, _ := reader.ReadString('\n')
	_, _ = io.WriteString(conn, "ping\n")
	if echo, _ := reader.ReadString('\n'); greeting+echo != "220 hello\nping\n" {
		t.Fatalf("got %q and %q", greeting, echo)
	}
	if status, _, _ := f.connect(listener.Addr().String()); status != 403 {
		t.Errorf("a second connection got %d", status)
	}
	testenv.Check(t, f.Apply(t.Context(), testenv.Policy(t, hundred)))
	if _, err := reader.ReadByte(); err == nil {
		t.Error("the tunnel outlived its class")
	}
}

func TestCredentialGoesOnlyWithAdmittedCallsOverTLS(t *testing.T) {
	echo := func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.Header.Get("Authorization")) }
	secure := testenv.NewTLSTool(t, echo)
	plain := testenv.NewTool(t, echo)
	dir := t.TempDir()
	withCredential := strings.Replace(testenv.Payments, "charges:", "credential: {key: bank, prefix: 'Bearer '}, charges:", 1)
	f := newFleetWith(t, hundred+withCredential, local.Config{ExtraRoots: secure.CA, Credentials: dir})
	agent := f.a.Trusting(t, f.bundle(), true)
	sent := func(method, url, want string) {
		t.Helper()
		if got := agent.Send(method, url+"/pay", `{"amount": 1}`, "Authorization", "placeholder").Body; got != want {
			t.Errorf("%s %s carried %q, want %q", method, url, got, want)
		}
	}
	sent("POST", secure.URL, "placeholder")
	for _, secret := range []string{"first", "rotated"} {
		testenv.Check(t, os.WriteFile(filepath.Join(dir, "bank"), []byte(secret+"\r\n"), 0o600))
		sent("POST", secure.URL, "Bearer "+secret)
	}
	sent("GET", secure.URL, "placeholder")
	sent("POST", plain.URL, "placeholder")
}

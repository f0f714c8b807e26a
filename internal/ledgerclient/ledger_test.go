package ledgerclient

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"

	"connectrpc.com/connect"
	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd"
	"irbudget.dev/irbudget/ledgerd/store"
)

var agent = &ledgerv1.Agent{Namespace: "shop", ServiceAccount: "buyer"}

// startLedger opens a real ledger, in which the agent's tenant may spend 100 USD.
func startLedger(t *testing.T, options ledgerd.Options) *ledgerd.Server {
	t.Helper()
	st, err := store.OpenPebble(t.TempDir(), logr.Discard())
	testenv.Check(t, err)
	t.Cleanup(func() { testenv.Check(t, st.Close()) })
	ledger, err := ledgerd.Open(t.Context(), st, options)
	testenv.Check(t, err)
	t.Cleanup(ledger.Close)
	tenants, classes, err := testenv.Policy(t, testenv.Payments+testenv.Budget("shop", "top", testenv.USD("100"))).Encode()
	testenv.Check(t, err)
	_, err = ledger.SyncClasses(t.Context(), &ledgerv1.SyncClassesRequest{Classes: classes})
	testenv.Check(t, err)
	_, err = ledger.SyncTenant(t.Context(), tenants["shop"])
	testenv.Check(t, err)
	return ledger
}

// replica serves a ledger at one loopback address. It counts its traffic, and can fall silent or drop its connections.
type replica struct {
	*httptest.Server
	address string
	// accepted counts connections, and writes counts the attempts to answer on them.
	accepted, writes atomic.Int64
	// While silent is set, whatever the replica writes is lost.
	silent atomic.Bool

	mu    sync.Mutex
	conns []net.Conn
}

func newReplica(t *testing.T, handler http.Handler) *replica {
	r := &replica{Server: httptest.NewUnstartedServer(handler)}
	r.address = r.Listener.Addr().String()
	r.Listener = replicaListener{Listener: r.Listener, replica: r}
	t.Cleanup(r.kill)
	return r
}

func startReplica(t *testing.T, handler http.Handler) *replica {
	r := newReplica(t, handler)
	r.Start()
	return r
}

// startTLSReplica also returns the roots that verify the replica's certificate, which is for 127.0.0.1.
func startTLSReplica(t *testing.T, handler http.Handler) (*replica, func() *x509.CertPool) {
	ca, certPEM, keyPEM := testenv.Certificate(t, "127.0.0.1")
	cert, err := tls.X509KeyPair(certPEM, keyPEM)
	testenv.Check(t, err)
	r := newReplica(t, handler)
	r.EnableHTTP2 = true
	r.TLS = &tls.Config{Certificates: []tls.Certificate{cert}, NextProtos: []string{"h2", "http/1.1"}}
	r.StartTLS()
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(ca)
	return r, func() *x509.CertPool { return roots }
}

// disconnect closes every connection, as a restart does.
func (r *replica) disconnect() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, conn := range r.conns {
		_ = conn.Close()
	}
}

func (r *replica) kill() {
	r.Close()
	r.disconnect()
}

func (r *replica) wantConnections(t *testing.T, want int64) {
	t.Helper()
	if got := r.accepted.Load(); got != want {
		t.Fatalf("the replica has accepted %d connections, want %d", got, want)
	}
}

type replicaListener struct {
	net.Listener
	replica *replica
}

func (l replicaListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	l.replica.accepted.Add(1)
	l.replica.mu.Lock()
	defer l.replica.mu.Unlock()
	l.replica.conns = append(l.replica.conns, conn)
	return replicaConn{Conn: conn, replica: l.replica}, nil
}

type replicaConn struct {
	net.Conn
	replica *replica
}

func (c replicaConn) Write(p []byte) (int, error) {
	silent := c.replica.silent.Load()
	c.replica.writes.Add(1)
	if silent {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

func newClient(t *testing.T, config Config) *Client {
	t.Helper()
	client, err := New(config)
	testenv.Check(t, err)
	return client
}

func payment(dollars string) *ledgerv1.ReserveRequest {
	valuation := &ledgerv1.Valuation{Class: "pay", Values: []*ledgerv1.Quantity{{Unit: "USD", Amount: dollars}}}
	return &ledgerv1.ReserveRequest{Id: rand.Text(), Agent: agent, Effects: []*ledgerv1.Effect{{Valuations: []*ledgerv1.Valuation{valuation}}}}
}

// reserve makes one attempt. Its deadline only keeps a broken client from hanging the test.
func reserve(t *testing.T, client *Client, req *ledgerv1.ReserveRequest) (*ledgerv1.ReserveResponse, error) {
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Timeout)
	defer cancel()
	resp, err := client.Reserve(ctx, req)
	if ctx.Err() != nil {
		t.Errorf("the client waited until its caller gave up: %v", err)
	}
	return resp, err
}

func mustAdmit(t *testing.T, client *Client, req *ledgerv1.ReserveRequest) *ledgerv1.ReserveResponse {
	t.Helper()
	resp, err := reserve(t, client, req)
	if err != nil || !resp.Admitted {
		t.Fatalf("the call was not admitted: %v, %v", resp, err)
	}
	return resp
}

func wantCode(t *testing.T, err error, want connect.Code) {
	t.Helper()
	if err == nil || connect.CodeOf(err) != want {
		t.Fatalf("the error is %v, want the code %v", err, want)
	}
}

// Package ledgerclient connects to ledgerd.
package ledgerclient

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	"irbudget.dev/irbudget/internal/resolver"
)

// dialTimeout bounds one connection to the ledger, with its lookup and its handshake.
const dialTimeout = 2 * time.Second

// Config says where ledgerd is.
type Config struct {
	URL string
	// Address, a host:port, is tried before the URL's host is looked up.
	Address string
	// Pinned never tries anything but Address.
	Pinned bool
	// Replicas are each a host:port. Together they resolve to the ledger's replicas.
	Replicas []string
	// Roots verify the ledger's certificate.
	Roots func() *x509.CertPool
	// TokenFile holds the caller's token, which the kubelet renews. It needs https.
	TokenFile string
	// Resolver finds the ledger and its replicas. If it is nil, the machine's own resolver does.
	Resolver resolver.Lookup
}

// Client reaches all of ledgerd's services.
type Client struct {
	ledgerv1connect.LedgerServiceClient
	ledgerv1connect.PolicyServiceClient
	ledgerv1connect.StatusServiceClient
	ledgerv1connect.OperatorServiceClient
	ledgerv1connect.AuditServiceClient
	ledgerv1connect.PlanServiceClient
	ledgerv1connect.MaintenanceServiceClient
	// Addresses lists each host:port at which it may find the URL.
	Addresses []string

	url      *url.URL
	roots    func() *x509.CertPool
	dialer   *resolver.Dialer
	token    *bearer
	lines    lines
	replicas replicas
}

// New makes no connection yet.
func New(config Config) (*Client, error) {
	u, err := url.Parse(config.URL)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return nil, fmt.Errorf("the ledger's URL %q must look like http://127.0.0.1:7420", config.URL)
	} else if config.TokenFile != "" && u.Scheme != "https" {
		return nil, fmt.Errorf("a token is sent only over https, not to %s", config.URL)
	}
	dialer := &resolver.Dialer{Net: net.Dialer{Timeout: dialTimeout}, Lookup: config.Resolver}
	c := &Client{
		Addresses: []string{net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme]))},
		url:       u, roots: config.Roots, dialer: dialer, lines: lines{slots: make(chan struct{}, maxLines)},
		replicas: replicas{names: config.Replicas, lookup: dialer, failed: map[string]time.Time{}},
	}
	if config.Pinned {
		c.Addresses[0] = config.Address
	} else if config.Address != "" {
		c.Addresses = []string{config.Address, c.Addresses[0]}
	}
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) { return c.dial(ctx, c.Addresses, "h2") }
	// No Proxy: the environment's may be the sidecar itself.
	c.token = &bearer{file: config.TokenFile, next: &http.Transport{
		DialContext: dial, DialTLSContext: dial, ForceAttemptHTTP2: true,
		// A ledger whose pod has gone leaves the connection open and silent.
		HTTP2:               &http.HTTP2Config{SendPingTimeout: 2 * time.Second, PingTimeout: 2 * time.Second},
		MaxIdleConnsPerHost: 128,
		IdleConnTimeout:     time.Minute,
	}}
	client := &http.Client{Transport: c.token}
	c.LedgerServiceClient = ledgerv1connect.NewLedgerServiceClient(client, config.URL)
	c.PlanServiceClient = ledgerv1connect.NewPlanServiceClient(client, config.URL)
	c.PolicyServiceClient = ledgerv1connect.NewPolicyServiceClient(client, config.URL)
	c.StatusServiceClient = ledgerv1connect.NewStatusServiceClient(client, config.URL)
	c.OperatorServiceClient = ledgerv1connect.NewOperatorServiceClient(client, config.URL)
	c.AuditServiceClient = ledgerv1connect.NewAuditServiceClient(client, config.URL)
	c.MaintenanceServiceClient = ledgerv1connect.NewMaintenanceServiceClient(client, config.URL)
	return c, nil
}

func (c *Client) dial(ctx context.Context, addresses []string, protocol string) (_ net.Conn, first error) {
	for _, address := range addresses {
		conn, err := c.dialOne(ctx, address, protocol)
		if err == nil {
			return conn, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, first
}

func (c *Client) dialOne(ctx context.Context, address, protocol string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	conn, err := c.dialer.DialContext(ctx, "tcp", address)
	if err != nil || c.url.Scheme != "https" {
		return conn, err
	}
	config := &tls.Config{ServerName: c.url.Hostname(), NextProtos: []string{protocol}}
	if c.roots != nil {
		config.RootCAs = c.roots()
	}
	secure := tls.Client(conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return secure, nil
}

// bearer adds the token from a file, if there is one.
type bearer struct {
	next   http.RoundTripper
	file   string
	cached atomic.Pointer[token]
}

type token struct {
	header string
	read   time.Time
}

func (b *bearer) header() (string, error) {
	if b.file == "" {
		return "", nil
	}
	t := b.cached.Load()
	if t == nil || time.Since(t.read) > 10*time.Second {
		content, err := os.ReadFile(b.file)
		if err != nil {
			return "", err
		}
		t = &token{"Bearer " + strings.TrimSpace(string(content)), time.Now()}
		b.cached.Store(t)
	}
	return t.header, nil
}

func (b *bearer) RoundTrip(req *http.Request) (*http.Response, error) {
	if header, err := b.header(); err != nil {
		return nil, err
	} else if header != "" {
		req = req.Clone(req.Context())
		req.Header.Set("Authorization", header)
	}
	return b.next.RoundTrip(req)
}

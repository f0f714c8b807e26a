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
	// Pinned makes Address the only one that is tried.
	Pinned bool
	// Replicas lists host:port names, which together resolve to the ledger's replicas.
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
	token    *tokenTransport
	lines    linePool
	replicas replicaPicker
}

// New returns a client, which connects when it is first used.
func New(config Config) (*Client, error) {
	u, err := url.Parse(config.URL)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return nil, fmt.Errorf("the ledger's URL %q must look like http://127.0.0.1:7420", config.URL)
	}
	if config.TokenFile != "" && u.Scheme != "https" {
		return nil, fmt.Errorf("a token is sent only over https, not to %s", config.URL)
	}
	dialer := &resolver.Dialer{Net: net.Dialer{Timeout: dialTimeout}, Lookup: config.Resolver}
	c := &Client{
		Addresses: addressesOf(u, config),
		url:       u,
		roots:     config.Roots,
		dialer:    dialer,
		lines:     linePool{slots: make(chan struct{}, maxLines)},
		replicas:  replicaPicker{names: config.Replicas, lookup: dialer, failedAt: map[string]time.Time{}},
	}
	c.token = &tokenTransport{file: config.TokenFile, next: c.newTransport()}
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

// addressesOf lists where to look for the ledger, in order.
func addressesOf(u *url.URL, config Config) []string {
	if config.Pinned {
		return []string{config.Address}
	}
	defaultPort := "80"
	if u.Scheme == "https" {
		defaultPort = "443"
	}
	fromURL := net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), defaultPort))
	if config.Address == "" {
		return []string{fromURL}
	}
	return []string{config.Address, fromURL}
}

// newTransport carries every call that does not use a line. It ignores the environment's proxy, which may be the sidecar itself.
func (c *Client) newTransport() *http.Transport {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) { return c.dial(ctx, c.Addresses, "h2") }
	return &http.Transport{
		DialContext:       dial,
		DialTLSContext:    dial,
		ForceAttemptHTTP2: true,
		// Pings detect a ledger whose pod has gone, which leaves the connection open and silent.
		HTTP2:               &http.HTTP2Config{SendPingTimeout: 2 * time.Second, PingTimeout: 2 * time.Second},
		MaxIdleConnsPerHost: 128,
		IdleConnTimeout:     time.Minute,
	}
}

// dial connects to the first address that answers. If none does, it returns the first one's error.
func (c *Client) dial(ctx context.Context, addresses []string, protocol string) (net.Conn, error) {
	var firstErr error
	for _, address := range addresses {
		conn, err := c.dialOne(ctx, address, protocol)
		if err == nil {
			return conn, nil
		}
		firstErr = cmp.Or(firstErr, err)
	}
	return nil, firstErr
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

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
)

// Config says where ledgerd is. All but URL need https.
type Config struct {
	URL string
	// Address, a host:port, is tried before the URL's host is looked up.
	Address string
	// Pinned never tries anything but Address.
	Pinned bool
	// Roots verify the ledger's certificate.
	Roots func() *x509.CertPool
	// TokenFile holds the caller's token, which the kubelet renews.
	TokenFile string
}

// Client reaches all of ledgerd's services.
type Client struct {
	ledgerv1connect.LedgerServiceClient
	ledgerv1connect.PolicyServiceClient
	ledgerv1connect.StatusServiceClient
	ledgerv1connect.OperatorServiceClient
	ledgerv1connect.PlanServiceClient
	// Addresses lists each host:port at which it may find ledgerd.
	Addresses []string
}

// New makes no connection yet.
func New(config Config) (*Client, error) {
	u, err := url.Parse(config.URL)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return nil, fmt.Errorf("the ledger's URL %q must look like http://127.0.0.1:7420", config.URL)
	}
	c := &Client{Addresses: []string{net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme]))}}
	if config.Pinned {
		c.Addresses[0] = config.Address
	} else if config.Address != "" {
		c.Addresses = []string{config.Address, c.Addresses[0]}
	}
	// No Proxy: the environment's may be the sidecar itself.
	transport := &http.Transport{
		DialContext: (&net.Dialer{Timeout: time.Second}).DialContext,
		DialTLSContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return c.dialTLS(ctx, u.Hostname(), config.Roots)
		},
		ForceAttemptHTTP2: true,
		// A ledger whose pod has gone leaves the connection open and silent.
		HTTP2:               &http.HTTP2Config{SendPingTimeout: 2 * time.Second, PingTimeout: 2 * time.Second},
		MaxIdleConnsPerHost: 128,
		IdleConnTimeout:     time.Minute,
	}
	client := &http.Client{Transport: transport}
	if config.TokenFile != "" {
		if u.Scheme != "https" {
			return nil, fmt.Errorf("a token is sent only over https, not to %s", config.URL)
		}
		client.Transport = &bearer{next: transport, file: config.TokenFile}
	}
	c.LedgerServiceClient = ledgerv1connect.NewLedgerServiceClient(client, config.URL)
	c.PlanServiceClient = ledgerv1connect.NewPlanServiceClient(client, config.URL)
	c.PolicyServiceClient = ledgerv1connect.NewPolicyServiceClient(client, config.URL)
	c.StatusServiceClient = ledgerv1connect.NewStatusServiceClient(client, config.URL)
	c.OperatorServiceClient = ledgerv1connect.NewOperatorServiceClient(client, config.URL)
	return c, nil
}

func (c *Client) dialTLS(ctx context.Context, name string, roots func() *x509.CertPool) (conn net.Conn, first error) {
	dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: 2 * time.Second}, Config: &tls.Config{ServerName: name, NextProtos: []string{"h2"}}}
	if roots != nil {
		dialer.Config.RootCAs = roots()
	}
	for _, address := range c.Addresses {
		conn, err := dialer.DialContext(ctx, "tcp", address)
		if err == nil {
			return conn, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, first
}

// bearer adds the token from a file.
type bearer struct {
	next   http.RoundTripper
	file   string
	cached atomic.Pointer[token]
}

type token struct {
	header string
	read   time.Time
}

func (b *bearer) RoundTrip(req *http.Request) (*http.Response, error) {
	t := b.cached.Load()
	if t == nil || time.Since(t.read) > 10*time.Second {
		content, err := os.ReadFile(b.file)
		if err != nil {
			return nil, err
		}
		t = &token{"Bearer " + strings.TrimSpace(string(content)), time.Now()}
		b.cached.Store(t)
	}
	req = req.Clone(req.Context())
	req.Header.Set("Authorization", t.header)
	return b.next.RoundTrip(req)
}

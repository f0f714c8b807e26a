// Package ledgerclient connects to ledgerd.
package ledgerclient

import (
	"cmp"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"time"

	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
)

// Client reaches all of ledgerd's services.
type Client struct {
	ledgerv1connect.LedgerServiceClient
	ledgerv1connect.PolicyServiceClient
	ledgerv1connect.StatusServiceClient
	// Address is ledgerd's host:port.
	Address string
}

// New makes no connection yet.
func New(baseURL string) (*Client, error) {
	u, err := url.Parse(baseURL)
	if err != nil || u.Scheme != "http" || u.Host == "" {
		return nil, fmt.Errorf("the ledger's URL %q must look like http://127.0.0.1:7420", baseURL)
	}
	// No Proxy: the environment's may be the sidecar itself.
	client := &http.Client{Transport: &http.Transport{
		DialContext:         (&net.Dialer{Timeout: time.Second}).DialContext,
		MaxIdleConnsPerHost: 128,
		IdleConnTimeout:     time.Minute,
	}}
	return &Client{
		LedgerServiceClient: ledgerv1connect.NewLedgerServiceClient(client, baseURL),
		PolicyServiceClient: ledgerv1connect.NewPolicyServiceClient(client, baseURL),
		StatusServiceClient: ledgerv1connect.NewStatusServiceClient(client, baseURL),
		Address:             net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "80")),
	}, nil
}

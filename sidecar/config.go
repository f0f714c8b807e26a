package sidecar

import (
	"context"

	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	"irbudget.dev/irbudget/sidecar/internal/catalog"
)

// Config is what a Proxy needs.
type Config struct {
	// Agent may be nil if the ledger identifies the agent by its token.
	Agent   *ledgerv1.Agent
	Ledger  Ledger
	Classes *Classes
	// Trust may be nil if the proxy serves only stdio.
	Trust *Trust
	// Credentials is a folder with a file for each credential's key, or empty.
	Credentials string
	// Observe forwards and records whatever the sidecar itself would refuse.
	Observe bool
	// Forbidden lists, as host:port, the addresses that no class can open to the
	// agent: the sidecar's own listeners, the admin address and the ledger.
	Forbidden []string
	// Resolver finds the tools. If it is nil, the machine's own resolver does.
	Resolver Resolver
	Log      logr.Logger
}

// Ledger is the part of ledgerd that a sidecar calls.
type Ledger interface {
	ledgerv1connect.LedgerServiceClient
	ledgerv1connect.PlanServiceClient
}

// Resolver looks up the addresses of a host, as *net.Resolver does.
type Resolver interface {
	LookupHost(ctx context.Context, host string) ([]string, error)
}

// Classes follows the ledger's effect classes, and the pod's allowance. While the
// ledger is unavailable it keeps the last of each, so that free calls go on.
type Classes struct {
	catalog *catalog.Catalog
}

// WatchClasses follows the ledger's classes until ctx ends.
func WatchClasses(ctx context.Context, ledger ledgerv1connect.LedgerServiceClient, log logr.Logger) *Classes {
	return &Classes{catalog: catalog.Watch(ctx, ledger, log)}
}

// Loaded closes once the first classes have arrived.
func (c *Classes) Loaded() <-chan struct{} {
	return c.catalog.Loaded()
}

// Package catalog keeps the sidecar's copy of the effect classes up to date, and classifies requests by it.
package catalog

import (
	"context"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"
	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/policy"
)

const (
	rewatchDelay = 250 * time.Millisecond
	// heartbeatTimeout ends a watch after three missed heartbeats.
	heartbeatTimeout = 15 * time.Second
)

// Source is the one call to the ledger that a Catalog makes.
type Source interface {
	WatchClasses(context.Context, *ledgerv1.WatchClassesRequest) (*connect.ServerStreamForClient[ledgerv1.WatchClassesResponse], error)
}

// Catalog follows the ledger's classes, its list of changed tools, and the pod's allowance. While the ledger is unavailable it
// keeps the last of each, so that free calls go on. Several proxies may share one.
type Catalog struct {
	source Source
	log    logr.Logger

	current      atomic.Pointer[Snapshot]
	changedTools atomic.Pointer[[]*ledgerv1.ToolSighting]
	allowance    atomic.Pointer[[]*ledgerv1.Quantity]
	loaded       chan struct{}
	// registry is nil until the first classes arrive. Only the watching goroutine uses it.
	registry *policy.Registry
}

// Snapshot is the classes at one revision. The snapshot before the first revision has none.
type Snapshot struct {
	*classify.Classifier
	loaded     bool
	superseded chan struct{}
}

func newSnapshot(classes []*policy.Class, loaded bool) *Snapshot {
	return &Snapshot{Classifier: classify.New(classes), loaded: loaded, superseded: make(chan struct{})}
}

// Superseded closes when there is a newer snapshot.
func (s *Snapshot) Superseded() <-chan struct{} {
	return s.superseded
}

// Watch returns a Catalog that follows the ledger until ctx ends.
func Watch(ctx context.Context, source Source, log logr.Logger) *Catalog {
	c := &Catalog{source: source, log: log, loaded: make(chan struct{})}
	c.current.Store(newSnapshot(nil, false))
	c.changedTools.Store(new([]*ledgerv1.ToolSighting))
	c.allowance.Store(new([]*ledgerv1.Quantity))
	go c.run(ctx)
	return c
}

// Loaded closes once the first classes have arrived.
func (c *Catalog) Loaded() <-chan struct{} {
	return c.loaded
}

// Current returns the latest classes.
func (c *Catalog) Current() *Snapshot {
	return c.current.Load()
}

// Allowance returns how much the pod may spend while the ledger is unavailable.
func (c *Catalog) Allowance() []*ledgerv1.Quantity {
	return *c.allowance.Load()
}

// run starts a new watch whenever one breaks. It logs an outage once, however many attempts it lasts.
func (c *Catalog) run(ctx context.Context) {
	for first := true; ; first = false {
		received, err := c.watchOnce(ctx)
		if ctx.Err() != nil {
			return
		}
		if received || first {
			c.log.Error(err, "Cannot watch the ledger's classes; retrying")
		}
		time.Sleep(rewatchDelay)
	}
}

// watchOnce applies updates until the stream breaks or falls silent. It says whether any arrived.
func (c *Catalog) watchOnce(ctx context.Context) (received bool, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	watchdog := time.AfterFunc(heartbeatTimeout, cancel)
	defer watchdog.Stop()

	req := &ledgerv1.WatchClassesRequest{}
	if c.registry != nil {
		req.Revision = c.registry.Revision
	}
	stream, err := c.source.WatchClasses(ctx, req)
	if err != nil {
		return false, err
	}
	defer stream.Close()
	for stream.Receive() {
		received = true
		watchdog.Reset(heartbeatTimeout)
		c.apply(stream.Msg())
	}
	return received, stream.Err()
}

// apply takes in one update. An update without a revision leaves the classes as they are.
func (c *Catalog) apply(update *ledgerv1.WatchClassesResponse) {
	c.changedTools.Store(new(update.ChangedTools))
	c.allowance.Store(new(update.Allowance))
	if update.Revision == "" {
		return
	}
	c.registry = policy.NewRegistry(update.Classes, c.registry)
	previous := c.current.Swap(newSnapshot(c.registry.Classes, true))
	close(previous.superseded)
	if !previous.loaded {
		close(c.loaded)
	}
	c.log.Info("Classes loaded", "revision", c.registry.Revision, "classes", len(c.registry.Classes))
}

package sidecar

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/policy"
)

const (
	rewatchAfter = 250 * time.Millisecond
	// silenceLimit is three missed heartbeats.
	silenceLimit = 15 * time.Second
)

// Classes follows the ledger's registry, and the pod's allowance. While the
// ledger is away it keeps the last of each, so that free calls go on.
type Classes struct {
	current      atomic.Pointer[edition]
	changedTools atomic.Pointer[[]*ledgerv1.ToolSighting]
	allowance    atomic.Pointer[[]*ledgerv1.Quantity]
	loaded       chan struct{}
	registry     *policy.Registry
}

// edition is one state of the registry. Before the first, it has no classes.
type edition struct {
	*classify.Classifier
	loaded     bool
	superseded chan struct{}
}

// WatchClasses follows the registry until ctx ends.
func WatchClasses(ctx context.Context, ledger ledgerv1connect.LedgerServiceClient, log logr.Logger) *Classes {
	c := &Classes{loaded: make(chan struct{})}
	c.current.Store(&edition{Classifier: classify.New(nil), superseded: make(chan struct{})})
	c.changedTools.Store(new([]*ledgerv1.ToolSighting))
	c.allowance.Store(new([]*ledgerv1.Quantity))
	go func() {
		for quiet := false; ; {
			heard, err := c.watch(ctx, ledger, log)
			if ctx.Err() != nil {
				return
			}
			if heard || !quiet {
				log.Error(err, "Cannot watch the ledger's classes; retrying")
			}
			quiet = true
			time.Sleep(rewatchAfter)
		}
	}()
	return c
}

// Loaded closes once the first registry has arrived.
func (c *Classes) Loaded() <-chan struct{} { return c.loaded }

func (c *Classes) watch(ctx context.Context, ledger ledgerv1connect.LedgerServiceClient, log logr.Logger) (heard bool, _ error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	silence := time.AfterFunc(silenceLimit, cancel)
	defer silence.Stop()

	req := &ledgerv1.WatchClassesRequest{}
	if c.registry != nil {
		req.Revision = c.registry.Revision
	}
	stream, err := ledger.WatchClasses(ctx, req)
	if err != nil {
		return false, err
	}
	defer stream.Close()
	for ; stream.Receive(); heard = true {
		silence.Reset(silenceLimit)
		c.changedTools.Store(new(stream.Msg().ChangedTools))
		c.allowance.Store(new(stream.Msg().Allowance))
		if stream.Msg().Revision == "" {
			continue
		}
		c.registry = policy.NewRegistry(stream.Msg().Classes, c.registry)
		old := c.current.Swap(&edition{classify.New(c.registry.Classes), true, make(chan struct{})})
		if close(old.superseded); !old.loaded {
			close(c.loaded)
		}
		log.Info("Classes loaded", "revision", c.registry.Revision, "classes", len(c.registry.Classes))
	}
	return heard, stream.Err()
}

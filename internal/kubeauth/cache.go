package kubeauth

import (
	"context"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/singleflight"
	"k8s.io/utils/lru"
)

const (
	maxEntries = 100_000
	// maxLookups keeps a flood of unknown tokens from piling up, or from delaying known ones.
	maxLookups = 256
	refusalTTL = 2 * time.Second
	// staleLimit lets a fleet keep working through an outage of the API server.
	staleLimit    = 10 * time.Minute
	lookupTimeout = 2 * time.Second
)

// cache shares and remembers the API server's answers.
type cache[V any] struct {
	ttl     time.Duration
	now     func() time.Time
	entries *lru.Cache
	flights singleflight.Group
	lookups chan struct{}
}

type entry[V any] struct {
	value             V
	err               error
	answered, recheck time.Time
}

func newCache[V any](ttl time.Duration) *cache[V] {
	return &cache[V]{ttl: ttl, now: time.Now, entries: lru.New(maxEntries), lookups: make(chan struct{}, maxLookups)}
}

func (c *cache[V]) get(ctx context.Context, key string, lookUp func(context.Context) (V, error)) (V, error) {
	cached, _ := c.entries.Get(key)
	e, _ := cached.(entry[V])
	if !c.now().Before(e.recheck) {
		fresh, _, _ := c.flights.Do(key, func() (any, error) { return c.refresh(context.WithoutCancel(ctx), key, e, lookUp), nil })
		e = fresh.(entry[V])
	}
	return e.value, e.err
}

func (c *cache[V]) refresh(ctx context.Context, key string, old entry[V], lookUp func(context.Context) (V, error)) entry[V] {
	e := entry[V]{err: context.DeadlineExceeded}
	select {
	case c.lookups <- struct{}{}:
		ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
		defer cancel()
		e.value, e.err = lookUp(ctx)
		<-c.lookups
	default:
	}
	now := c.now()
	switch {
	case e.err == nil:
		e.answered, e.recheck = now, now.Add(c.ttl)
	case isAnswer(e.err):
		e.answered, e.recheck = now, now.Add(refusalTTL)
	case now.Sub(old.answered) < staleLimit:
		e = old
		e.recheck = now.Add(5 * lookupTimeout)
	default:
		return entry[V]{err: refuse(connect.CodeUnavailable, "the API server cannot check the token: %v", e.err)}
	}
	c.entries.Add(key, e)
	return e
}

package kubeauth

import (
	"context"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/semaphore"
	"golang.org/x/sync/singleflight"
	"k8s.io/utils/lru"
)

const (
	maxEntries = 100_000
	// maxLookups keeps a flood of unknown tokens from piling up, or from delaying known ones.
	maxLookups = 256
	refusalTTL = 2 * time.Second
	// staleLimit is how long an old answer is used while the API server is away, so that a fleet keeps working.
	staleLimit    = 10 * time.Minute
	lookupTimeout = 2 * time.Second
	// outageRetry is how long an old answer is used before the API server is tried again.
	outageRetry = 5 * lookupTimeout
)

// cache remembers the API server's answers, and lets concurrent callers share one lookup.
// Entries are kept past their TTL for use in an outage, so they are in a plain LRU cache that does not expire them.
type cache[V any] struct {
	ttl     time.Duration
	now     func() time.Time
	entries *lru.Cache
	flights singleflight.Group
	lookups *semaphore.Weighted
}

// entry is an answer: a value, or a refusal in err.
type entry[V any] struct {
	value      V
	err        error
	answeredAt time.Time
	refreshAt  time.Time
}

func newCache[V any](ttl time.Duration) *cache[V] {
	return &cache[V]{ttl: ttl, now: time.Now, entries: lru.New(maxEntries), lookups: semaphore.NewWeighted(maxLookups)}
}

// get returns the cached answer for key, and calls lookUp if there is none or it is due for a refresh.
func (c *cache[V]) get(ctx context.Context, key string, lookUp func(context.Context) (V, error)) (V, error) {
	cached, _ := c.entries.Get(key)
	old, _ := cached.(entry[V])
	if c.now().Before(old.refreshAt) {
		return old.value, old.err
	}
	shared, _, _ := c.flights.Do(key, func() (any, error) {
		// Other callers may still be waiting when the first one gives up.
		return c.refresh(context.WithoutCancel(ctx), key, old, lookUp), nil
	})
	fresh := shared.(entry[V])
	return fresh.value, fresh.err
}

// refresh asks the API server and stores its answer. Without an answer, it falls back on the old entry, up to staleLimit.
func (c *cache[V]) refresh(ctx context.Context, key string, old entry[V], lookUp func(context.Context) (V, error)) entry[V] {
	value, err := c.limitedLookUp(ctx, lookUp)
	now := c.now()
	var e entry[V]
	switch {
	case err == nil:
		e = entry[V]{value: value, answeredAt: now, refreshAt: now.Add(c.ttl)}
	case isRefusal(err):
		e = entry[V]{value: value, err: err, answeredAt: now, refreshAt: now.Add(refusalTTL)}
	case now.Sub(old.answeredAt) < staleLimit:
		e = old
		e.refreshAt = now.Add(outageRetry)
	default:
		return entry[V]{err: refuse(connect.CodeUnavailable, "the API server cannot check the token: %v", err)}
	}
	c.entries.Add(key, e)
	return e
}

// limitedLookUp calls lookUp with a timeout. If maxLookups are running already, it fails at once as if it had timed out.
func (c *cache[V]) limitedLookUp(ctx context.Context, lookUp func(context.Context) (V, error)) (V, error) {
	if !c.lookups.TryAcquire(1) {
		var none V
		return none, context.DeadlineExceeded
	}
	defer c.lookups.Release(1)
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	return lookUp(ctx)
}

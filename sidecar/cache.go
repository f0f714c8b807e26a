package sidecar

import (
	"time"

	"k8s.io/utils/lru"
)

// maxCacheEntries bounds each cache, because the agent chooses the keys.
const maxCacheEntries = 1024

// ttlCache remembers values for a while. When it is full, it drops the one that was used longest ago.
type ttlCache[V any] struct {
	ttl     time.Duration
	entries *lru.Cache
}

type cacheEntry[V any] struct {
	value   V
	expires time.Time
}

func newTTLCache[V any](ttl time.Duration) *ttlCache[V] {
	return &ttlCache[V]{ttl: ttl, entries: lru.New(maxCacheEntries)}
}

// get returns the value for key. If there is no fresh one, it computes and stores it.
func (c *ttlCache[V]) get(key string, compute func() V) V {
	stored, _ := c.entries.Get(key)
	if entry, ok := stored.(cacheEntry[V]); ok && time.Now().Before(entry.expires) {
		return entry.value
	}
	value := compute()
	c.set(key, value)
	return value
}

func (c *ttlCache[V]) set(key string, value V) {
	c.entries.Add(key, cacheEntry[V]{value: value, expires: time.Now().Add(c.ttl)})
}

package sidecar

import (
	"sync"
	"time"
)

// maxMemos bounds a memo whose keys the agent chooses. Past it, the memo starts over.
const maxMemos = 1024

// memo remembers results for a while.
type memo[V any] struct {
	ttl     time.Duration
	mu      sync.Mutex
	entries map[string]memoEntry[V]
}

type memoEntry[V any] struct {
	value   V
	expires time.Time
}

func newMemo[V any](ttl time.Duration) *memo[V] {
	return &memo[V]{ttl: ttl, entries: map[string]memoEntry[V]{}}
}

func (m *memo[V]) get(key string, compute func() V) V {
	m.mu.Lock()
	entry := m.entries[key]
	m.mu.Unlock()
	if time.Now().Before(entry.expires) {
		return entry.value
	}
	value := compute()
	m.set(key, value)
	return value
}

func (m *memo[V]) set(key string, value V) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.entries) >= maxMemos {
		clear(m.entries)
	}
	m.entries[key] = memoEntry[V]{value, time.Now().Add(m.ttl)}
}

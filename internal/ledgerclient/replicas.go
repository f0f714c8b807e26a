package ledgerclient

import (
	"cmp"
	"context"
	"crypto/sha256"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"irbudget.dev/irbudget/internal/resolver"
)

const (
	// service stands for the URL, behind which may be any replica.
	service = ""

	avoidFor       = 10 * time.Second
	lookUpEvery    = 10 * time.Second
	lookUpPatience = 250 * time.Millisecond
)

// replicas makes the sidecars of a tenant prefer the same replica, where their
// calls share batches. Any other gives the same answers.
type replicas struct {
	names  []string
	lookup resolver.Lookup

	mu       sync.Mutex
	tenant   string
	ranked   []string
	failed   map[string]time.Time
	lookedUp time.Time
}

// pick returns the best replica that has not just failed, or else the one that
// failed first, and says whether there are others.
func (r *replicas) pick(ctx context.Context) (replica string, others bool) {
	if len(r.names) == 0 {
		return service, false
	}
	r.refresh(ctx)
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.ranked) < 2 {
		return service, false
	}
	replica = service
	for _, candidate := range r.ranked {
		if time.Since(r.failed[candidate]) > avoidFor {
			return candidate, true
		} else if r.failed[candidate].Before(r.failed[replica]) {
			replica = candidate
		}
	}
	return replica, true
}

// refresh keeps the last list if DNS is down.
func (r *replicas) refresh(ctx context.Context) {
	r.mu.Lock()
	due := time.Since(r.lookedUp) > lookUpEvery
	if due {
		r.lookedUp = time.Now()
		maps.DeleteFunc(r.failed, func(_ string, at time.Time) bool { return time.Since(at) > avoidFor })
	}
	if r.mu.Unlock(); !due {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, lookUpPatience)
	defer cancel()
	var found []string
	for _, name := range r.names {
		host, port, _ := net.SplitHostPort(name)
		addresses, _ := r.lookup.LookupHost(ctx, host)
		for _, address := range addresses {
			found = append(found, net.JoinHostPort(address, port))
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(found) > 0 {
		r.ranked = found
		r.rank()
	}
}

// rank is rendezvous hashing: losing a replica moves only its own tenants.
func (r *replicas) rank() {
	weight := func(replica string) string {
		sum := sha256.Sum256([]byte(r.tenant + " " + replica))
		return string(sum[:])
	}
	slices.SortFunc(r.ranked, func(a, b string) int { return cmp.Compare(weight(a), weight(b)) })
}

func (r *replicas) learn(tenant string) {
	if tenant != "" {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.tenant = tenant
		r.rank()
	}
}

func (r *replicas) avoid(replica string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.failed[replica] = time.Now(); time.Since(r.lookedUp) > time.Second {
		r.lookedUp = time.Time{}
	}
}

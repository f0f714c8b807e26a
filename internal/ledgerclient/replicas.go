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
	// anyReplica stands for the ledger's URL, which may lead to any replica.
	anyReplica = ""

	// avoidFor is how long a replica that has failed is passed over.
	avoidFor = 10 * time.Second
	// The replicas are looked up every lookUpEvery, and after a failure at most every minLookUpInterval.
	lookUpEvery       = 10 * time.Second
	minLookUpInterval = time.Second
	lookUpTimeout     = 250 * time.Millisecond
)

// replicaPicker makes the sidecars of a tenant prefer the same replica, so that their
// calls share batches. Any other replica would give the same answers.
type replicaPicker struct {
	names  []string
	lookup resolver.Lookup

	mu     sync.Mutex
	tenant string
	// ranked has the replicas' addresses, with the preferred one first.
	ranked     []string
	failedAt   map[string]time.Time
	lookedUpAt time.Time
}

// pick returns the best replica that has not failed lately, and says whether there are others.
// If all have failed, it tries the ledger's URL, and after that whichever failed longest ago.
func (r *replicaPicker) pick(ctx context.Context) (replica string, hasOthers bool) {
	if len(r.names) == 0 {
		return anyReplica, false
	}
	if r.claimLookUp() {
		r.lookUp(ctx)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.ranked) < 2 {
		return anyReplica, false
	}
	fallback := anyReplica
	for _, candidate := range r.ranked {
		if time.Since(r.failedAt[candidate]) > avoidFor {
			return candidate, true
		}
		if r.failedAt[candidate].Before(r.failedAt[fallback]) {
			fallback = candidate
		}
	}
	return fallback, true
}

// claimLookUp returns true to one caller each time that a lookup is due. It also forgets old failures.
func (r *replicaPicker) claimLookUp() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.lookedUpAt) <= lookUpEvery {
		return false
	}
	r.lookedUpAt = time.Now()
	maps.DeleteFunc(r.failedAt, func(_ string, at time.Time) bool { return time.Since(at) > avoidFor })
	return true
}

// lookUp resolves the replicas' names. If it finds nothing, as when DNS is down, the last list stays.
func (r *replicaPicker) lookUp(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, lookUpTimeout)
	defer cancel()
	var found []string
	for _, name := range r.names {
		host, port, _ := net.SplitHostPort(name)
		addresses, _ := r.lookup.LookupHost(ctx, host)
		for _, address := range addresses {
			found = append(found, net.JoinHostPort(address, port))
		}
	}
	if len(found) == 0 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ranked = found
	r.rank()
}

// rank orders the replicas by rendezvous hashing, so losing one moves only its own tenants. The caller holds mu.
func (r *replicaPicker) rank() {
	weight := func(replica string) string {
		sum := sha256.Sum256([]byte(r.tenant + " " + replica))
		return string(sum[:])
	}
	slices.SortFunc(r.ranked, func(a, b string) int { return cmp.Compare(weight(a), weight(b)) })
}

// setTenant ranks the replicas for the tenant that a reply has named. Most replies name none.
func (r *replicaPicker) setTenant(tenant string) {
	if tenant == "" {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.tenant = tenant
	r.rank()
}

// avoid records a failure, and brings the next lookup forward in case the replica has been replaced.
func (r *replicaPicker) avoid(replica string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.failedAt[replica] = time.Now()
	if time.Since(r.lookedUpAt) > minLookUpInterval {
		r.lookedUpAt = time.Time{}
	}
}

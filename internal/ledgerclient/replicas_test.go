package ledgerclient

import (
	"context"
	"errors"
	"maps"
	"slices"
	"testing"
	"time"

	"connectrpc.com/connect"

	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd"
)

// cluster is one ledger, which answers at its URL and at three replicas' addresses.
type cluster struct {
	service  *replica
	replicas map[string]*replica
}

func startCluster(t *testing.T) cluster {
	handler := startLedger(t, ledgerd.Options{}).Handler()
	c := cluster{service: startReplica(t, handler), replicas: map[string]*replica{}}
	for range 3 {
		r := startReplica(t, handler)
		c.replicas[r.address] = r
	}
	return c
}

// connect returns a client that has learned its tenant from a first call.
func (c cluster) connect(t *testing.T) *Client {
	config := Config{URL: c.service.URL}
	for address := range c.replicas {
		config.Replicas = append(config.Replicas, address)
	}
	client := newClient(t, config)
	c.pay(t, client)
	return client
}

// pay makes a call, and returns the replica that answered, or nil if it was the one behind the URL.
// It repeats a call that fails, because a busy machine can miss replicaTimeout, and then forgets that failure.
func (c cluster) pay(t *testing.T, client *Client) *replica {
	t.Helper()
	var answered *replica
	testenv.Eventually(t, func() error {
		before := map[*replica]int64{}
		for _, r := range c.replicas {
			before[r] = r.writes.Load()
		}
		start := time.Now()
		_, err := reserve(t, client, payment("1"))
		if err != nil {
			maps.DeleteFunc(client.replicas.failedAt, func(_ string, at time.Time) bool { return at.After(start) })
			return err
		}
		for r, writes := range before {
			if r.writes.Load() > writes {
				answered = r
			}
		}
		return nil
	})
	return answered
}

func TestClientsOfATenantPreferTheSameReplica(t *testing.T) {
	c := startCluster(t)
	preferred := c.pay(t, c.connect(t))
	for range 8 {
		if got := c.pay(t, c.connect(t)); got == nil || got != preferred {
			t.Fatal("two clients of one tenant chose different replicas")
		}
	}
	c.service.wantConnections(t, 0)
}

func TestRepliesTellTheClientItsTenant(t *testing.T) {
	client := startCluster(t).connect(t)
	if got := client.replicas.tenant; got != "shop" {
		t.Errorf("the client ranks replicas for the tenant %q", got)
	}
}

func TestTenantsAreSpreadAndMoveOnlyWithTheirReplica(t *testing.T) {
	all := []string{"127.0.0.1:1", "127.0.0.1:2", "127.0.0.1:3"}
	choose := func(tenant string, replicas []string) string {
		picker := replicaPicker{ranked: slices.Clone(replicas)}
		picker.setTenant(tenant)
		return picker.ranked[0]
	}
	used := map[string]bool{}
	for _, letter := range "abcdefghijklmnopqrstuvwxyz" {
		before := choose(string(letter), all)
		after := choose(string(letter), all[:2])
		used[before] = true
		if before != all[2] && after != before {
			t.Errorf("the tenant %c moved from %s to %s, though another replica was lost", letter, before, after)
		}
	}
	if len(used) != len(all) {
		t.Errorf("the tenants use only %v", used)
	}
}

func TestFailedReplicaCostsOneCall(t *testing.T) {
	for name, fail := range map[string]func(*replica){
		"dead":   (*replica).kill,
		"silent": func(r *replica) { r.silent.Store(true) },
	} {
		t.Run(name, func(t *testing.T) {
			c := startCluster(t)
			client := c.connect(t)
			preferred := c.pay(t, client)
			fail(preferred)
			_, err := reserve(t, client, payment("1"))
			wantCode(t, err, connect.CodeUnavailable)
			if got := c.pay(t, client); got == nil || got == preferred {
				t.Error("the next call did not go to another replica")
			}
		})
	}
}

func TestClientReturnsToAReplicaThatHasRecovered(t *testing.T) {
	c := startCluster(t)
	client := c.connect(t)
	preferred := c.pay(t, client)
	preferred.disconnect()
	_, err := reserve(t, client, payment("1"))
	wantCode(t, err, connect.CodeUnavailable)
	if c.pay(t, client) == preferred {
		t.Fatal("the replica was not avoided")
	}
	client.replicas.failedAt[preferred.address] = time.Now().Add(-avoidFor - time.Second)
	if c.pay(t, client) != preferred {
		t.Error("the replica is still avoided")
	}
}

func TestURLIsTriedWhenEveryReplicaIsDead(t *testing.T) {
	c := startCluster(t)
	client := c.connect(t)
	for _, r := range c.replicas {
		r.kill()
	}
	for range c.replicas {
		_, err := reserve(t, client, payment("1"))
		wantCode(t, err, connect.CodeUnavailable)
	}
	c.pay(t, client)
	if c.service.accepted.Load() == 0 {
		t.Error("the call did not go to the URL")
	}
}

func TestReplicasAreKeptWhileLookupsFindNothing(t *testing.T) {
	c := startCluster(t)
	client := c.connect(t)
	preferred := c.pay(t, client)
	client.replicas.lookup = failingLookup{}
	client.replicas.lookedUpAt = time.Time{}
	if c.pay(t, client) != preferred {
		t.Error("the client has forgotten its replica")
	}
}

type failingLookup struct{}

func (failingLookup) LookupHost(context.Context, string) ([]string, error) {
	return nil, errors.New("DNS is down")
}

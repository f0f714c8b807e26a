// Package faults_test breaks a ledger under load, on loopback. Each fault has a
// round of its own, with a new tenant, real sidecars and a budget that binds.
package faults_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/sidecar"
)

const limit = 1000

var (
	each = flag.Int("each", 1, "faults of each kind")
	seed = flag.Uint64("seed", 1, "chooses victims, moments and amounts")
)

// fleet plays the manager and the agents of a ledger.
type fleet struct {
	*testing.T
	random *rand.Rand
	// replicas are reached directly, and routes[i] is how agent i's sidecar reaches them.
	replicas []*ledgerclient.Client
	routes   [][]string
	classes  *sidecar.Classes
	// witnesses has the last position of each finished round.
	witnesses map[string]*ledgerv1.Position
	outages   map[string][]time.Duration
	rounds    int
}

func newFleet(t *testing.T, replicas []string, routes [][]string) *fleet {
	f := &fleet{
		T:         t,
		random:    rand.New(rand.NewPCG(*seed, 0)),
		routes:    routes,
		witnesses: map[string]*ledgerv1.Position{},
		outages:   map[string][]time.Duration{},
	}
	_, classes, err := testenv.Policy(t, testenv.Payments).Encode()
	testenv.Check(t, err)
	for _, address := range replicas {
		client := dial(t, []string{address})
		f.replicas = append(f.replicas, client)
		_, err := client.SyncClasses(t.Context(), &ledgerv1.SyncClassesRequest{Classes: classes})
		testenv.Check(t, err)
	}
	f.classes = sidecar.WatchClasses(t.Context(), f.replicas[0], logr.Discard())
	<-f.classes.Loaded()
	return f
}

func dial(t *testing.T, addresses []string) *ledgerclient.Client {
	client, err := ledgerclient.New(ledgerclient.Config{URL: "http://" + addresses[0], Replicas: addresses})
	testenv.Check(t, err)
	return client
}

// verifyHistory has a replica that has just started check its journals against the witnesses, as the manager would.
func (f *fleet) verifyHistory(replica int) {
	testenv.Eventually(f, func() error {
		known, err := f.replicas[replica].GetLedger(f.Context(), &ledgerv1.GetLedgerRequest{})
		for _, tenant := range known.GetUncheckedTenants() {
			req := &ledgerv1.CheckHistoryRequest{Tenant: tenant}
			if w := f.witnesses[tenant]; w != nil {
				req.Witnesses = append(req.Witnesses, w)
			}
			_, failed := f.replicas[replica].CheckHistory(f.Context(), req)
			err = errors.Join(err, failed)
		}
		return err
	})
}

// bank takes a payment, or holds it for a moment and then refuses it.
type bank struct {
	mu                sync.Mutex
	held, taken, peak int
}

func (b *bank) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	amount, _ := strconv.Atoi(r.Header.Get("Amount"))
	book := func(account *int, change int) {
		b.mu.Lock()
		defer b.mu.Unlock()
		*account += change
		b.peak = max(b.peak, b.held+b.taken)
	}
	if r.Header.Get("Refuse") == "false" {
		book(&b.taken, amount)
		return
	}
	book(&b.held, amount)
	time.Sleep(5 * time.Millisecond)
	book(&b.held, -amount)
	w.WriteHeader(http.StatusBadRequest)
}

type agent struct {
	testenv.Agent
	proxy   *sidecar.Proxy
	target  string
	answers atomic.Int64
	outage  time.Duration
}

// pay makes a call, and says whether the ledger decided the call.
func (a *agent) pay(amount int, refuse bool) bool {
	body := fmt.Sprintf(`{"amount": %d}`, amount)
	reply := a.Send(http.MethodPost, a.target, body, "Amount", fmt.Sprint(amount), "Refuse", fmt.Sprint(refuse))
	return reply.Status != http.StatusServiceUnavailable && reply.Status != 0
}

// work makes calls until ctx ends. Large calls that the bank refuses keep the budget binding without using it up.
func (a *agent) work(ctx context.Context, random *rand.Rand) {
	for last := time.Now(); ctx.Err() == nil; time.Sleep(3 * time.Millisecond) {
		amount := 1
		if random.IntN(3) > 0 {
			amount = limit/4 + random.IntN(limit/2)
		}
		if a.pay(amount, amount > 1) {
			a.outage = max(a.outage, time.Since(last))
			last = time.Now()
			a.answers.Add(1)
		}
	}
}

// A fault has healed when it returns. served waits until every agent is being answered.
type fault func(served func())

// addTenant tells every replica of a tenant with one budget.
func (f *fleet) addTenant(tenant string) {
	tenants, _, err := testenv.Policy(f, testenv.Budget(tenant, "top", testenv.USD(fmt.Sprint(limit)))).Encode()
	testenv.Check(f, err)
	for _, replica := range f.replicas {
		testenv.Eventually(f, func() error {
			_, err := replica.SyncTenant(f.Context(), tenants[tenant])
			return err
		})
	}
}

// startAgent starts a sidecar that records its calls in h, and returns the agent behind it.
func (f *fleet) startAgent(tenant string, index int, target string, h *history) *agent {
	proxy := sidecar.New(sidecar.Config{
		Agent:   &ledgerv1.Agent{Namespace: tenant, ServiceAccount: fmt.Sprint("agent-", index)},
		Ledger:  recorder{dial(f.T, f.routes[index]), h},
		Classes: f.classes,
	})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(f, err)
	go func() { _ = proxy.Serve(listener) }()
	return &agent{Agent: testenv.NewAgent(f, listener.Addr().String()), proxy: proxy, target: target}
}

// round injects one fault while the agents of a new tenant are calling, and returns all that went wrong.
func (f *fleet) round(kind string, inject fault) error {
	f.rounds++
	tenant := fmt.Sprint("round-", f.rounds)
	h := &history{}
	b := &bank{}
	f.addTenant(tenant)
	tool := testenv.NewTool(f, b.ServeHTTP)
	defer tool.Close()
	working, stop := context.WithCancel(f.Context())
	defer stop()
	var agents []*agent
	var running sync.WaitGroup
	for i := range f.routes {
		a := f.startAgent(tenant, i, tool.URL+"/pay", h)
		agents = append(agents, a)
		random := rand.New(rand.NewPCG(f.random.Uint64(), 0))
		running.Go(func() { a.work(working, random) })
	}
	served := func() {
		before := make([]int64, len(agents))
		for i, a := range agents {
			before[i] = a.answers.Load()
		}
		for i, a := range agents {
			testenv.Eventually(f, func() error {
				if a.answers.Load() < before[i]+10 {
					return fmt.Errorf("%s: agent %d gets no answers", kind, i)
				}
				return nil
			})
		}
	}
	served()
	time.Sleep(time.Duration(f.random.IntN(20_000)) * time.Microsecond)
	inject(served)
	served()
	stop()
	running.Wait()
	var longest time.Duration
	for _, a := range agents {
		longest = max(longest, a.outage)
	}
	f.outages[kind] = append(f.outages[kind], longest)
	return f.finish(tenant, agents, h, b)
}

// finish spends all that is left, so that the bank must end with exactly the limit.
func (f *fleet) finish(tenant string, agents []*agent, h *history, b *bank) (failed error) {
	drain, cancel := context.WithTimeout(f.Context(), testenv.Timeout)
	defer cancel()
	for _, a := range agents[1:] {
		failed = errors.Join(failed, a.proxy.Shutdown(drain))
	}
	testenv.Eventually(f, h.settled)
	for amount := 512; amount > 0; amount /= 2 {
		testenv.Eventually(f, func() error {
			if !agents[0].pay(amount, false) {
				return errors.Join(errors.New("no answer"), h.settled())
			}
			return nil
		})
	}
	failed = errors.Join(failed, agents[0].proxy.Shutdown(drain))
	for i := range f.replicas {
		start := time.Now()
		status := f.status(i, tenant)
		h.read(start, status.Budgets[0].Limits[0])
		f.witnesses[tenant] = status.Head
	}
	if b.peak > limit || b.taken != limit {
		failed = errors.Join(failed, fmt.Errorf("with a limit of %d, the bank took %d and held up to %d", limit, b.taken, b.peak))
	}
	return errors.Join(failed, h.check())
}

func (f *fleet) status(replica int, tenant string) *ledgerv1.Tenant {
	var resp *ledgerv1.GetTenantResponse
	testenv.Eventually(f, func() (err error) {
		resp, err = f.replicas[replica].GetTenant(f.Context(), &ledgerv1.GetTenantRequest{Tenant: tenant})
		return err
	})
	return resp.Tenant
}

// run injects each kind in turn, and ends by checking that no later fault has cost an earlier round anything.
func (f *fleet) run(faults map[string]fault) {
	kinds := slices.Sorted(maps.Keys(faults))
	for range *each {
		for _, kind := range kinds {
			if err := f.round(kind, faults[kind]); err != nil {
				f.Fatalf("round %d, %s: %v", f.rounds, kind, err)
			}
		}
	}
	for tenant := range f.witnesses {
		if got := f.status(0, tenant); got.Gap != "" || got.Budgets[0].Limits[0].Committed != fmt.Sprint(limit) {
			f.Errorf("in the end, %s has %v", tenant, got)
		}
	}
	f.Logf("%d faults. The longest that any agent went without an answer:", f.rounds)
	for _, kind := range kinds {
		outages := slices.Sorted(slices.Values(f.outages[kind]))
		f.Logf("%-36s median %.2f s, worst %.2f s", kind, outages[len(outages)/2].Seconds(), outages[len(outages)-1].Seconds())
	}
}

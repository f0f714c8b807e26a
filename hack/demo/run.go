package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"sync"

	"golang.org/x/sync/errgroup"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/local"
	"irbudget.dev/irbudget/internal/manifest"
)

// result is what the ledger and the supplier saw in one run.
type result struct {
	limit float64
	// exposure is the ledger's balance after each tick.
	exposure []float64

	mu              sync.Mutex
	arrived, denied int
	bought, lost    float64
	lastDenial      string
}

// ServeHTTP acts as the supplier, and counts each order that arrives.
func (r *result) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	var o order
	if err := json.NewDecoder(req.Body).Decode(&o); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.arrived++
	r.bought += o.Amount
	r.lost += o.Lost
}

// run sends the day's orders through a fresh fleet whose budgets are in the given mode.
func run(ctx context.Context, policyPath string, mode v1alpha1.Mode, orders [][]order) (_ *result, err error) {
	data, err := os.MkdirTemp("", "irbudget-demo")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(data)
	fleet, err := startFleet(ctx, policyPath, data, func(b *v1alpha1.RiskBudgetSpec) { b.Mode = mode })
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, fleet.Close()) }()
	r := &result{}
	supplier := httptest.NewServer(r)
	defer supplier.Close()

	for _, tick := range orders {
		var sending errgroup.Group
		for _, o := range tick {
			sending.Go(func() error { return r.send(ctx, fleet.Agents[o.agent].Address, supplier.URL+"/v1/orders", o) })
		}
		if err := errors.Join(sending.Wait(), r.readBalance(ctx, fleet)); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// startFleet runs a ledger and a proxy for each agent. It calls adjust on each of the policy's budgets first.
func startFleet(ctx context.Context, policyPath, data string, adjust func(*v1alpha1.RiskBudgetSpec)) (*local.Fleet, error) {
	files, err := manifest.ReadFiles([]string{policyPath}, nil)
	if err != nil {
		return nil, err
	}
	policy := manifest.Parse(files, nil)
	if len(policy.Budgets) == 0 || len(policy.Budgets[0].Spec.Limits) == 0 {
		return nil, errors.Join(policy.Err(), errors.New("the demo needs a budget with a limit"))
	}
	for i := range policy.Budgets {
		adjust(&policy.Budgets[i].Spec)
	}
	config := local.Config{Data: data, Admin: "127.0.0.1:0"}
	for i := range agents {
		agent := &ledgerv1.Agent{Namespace: policy.Budgets[0].Namespace, ServiceAccount: fmt.Sprintf("buyer-%02d", i)}
		config.Agents = append(config.Agents, local.Agent{Agent: agent, Address: "127.0.0.1:0"})
	}
	return local.Start(ctx, config, policy)
}

// send places one order through an agent's proxy. A denial is counted, and is not an error.
func (r *result) send(ctx context.Context, proxy, target string, o order) error {
	body, err := json.Marshal(o)
	if err != nil {
		return err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, target, bytes.NewReader(body))
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/json")
	client := http.Client{Transport: &http.Transport{Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: proxy}), DisableKeepAlives: true}}
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	reply, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode == http.StatusOK {
		return err
	}
	var refusal struct{ Error struct{ Message string } }
	if resp.StatusCode != http.StatusForbidden || json.Unmarshal(reply, &refusal) != nil {
		return fmt.Errorf("an order got %s: %s", resp.Status, reply)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.denied++
	r.lastDenial = refusal.Error.Message
	return nil
}

func (r *result) readBalance(ctx context.Context, fleet *local.Fleet) error {
	resp, err := fleet.Client.GetTenant(ctx, &ledgerv1.GetTenantRequest{Tenant: fleet.Agents[0].Namespace})
	if err != nil {
		return err
	}
	balance := resp.Tenant.Budgets[0].Limits[0]
	limit, errLimit := amount.Parse(balance.Amount)
	reserved, errReserved := amount.Parse(balance.Reserved)
	committed, errCommitted := amount.Parse(balance.Committed)
	r.limit = limit.Float()
	r.exposure = append(r.exposure, reserved.Float()+committed.Float())
	return errors.Join(errLimit, errReserved, errCommitted)
}

package sidecar_test

import (
	"errors"
	"net/http"
	"testing"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/local"
	"irbudget.dev/irbudget/internal/testenv"
)

// fleet is two sidecars, for the agents a and b, on a real ledger.
type fleet struct {
	*local.Fleet
	t    *testing.T
	a, b testenv.Agent
}

var hundred = testenv.Budget("ns", "top", testenv.USD("100"))

func newFleet(t *testing.T, yaml string) *fleet { return newFleetWith(t, yaml, local.Config{}) }

func newFleetWith(t *testing.T, yaml string, config local.Config) *fleet {
	config.Data = t.TempDir()
	config.Admin = "127.0.0.1:0"
	for _, account := range []string{"a", "b"} {
		agent := &ledgerv1.Agent{Namespace: "ns", ServiceAccount: account}
		config.Agents = append(config.Agents, local.Agent{Agent: agent, Address: "127.0.0.1:0"})
	}
	running, err := local.Start(t.Context(), config, testenv.Policy(t, yaml))
	testenv.Check(t, err)
	t.Cleanup(func() { testenv.Check(t, running.Close()) })
	return &fleet{running, t, testenv.NewAgent(t, running.Agents[0].Address), testenv.NewAgent(t, running.Agents[1].Address)}
}

// committed waits until nothing is reserved and the budget has this much committed.
func (f *fleet) committed(dollars string) {
	f.t.Helper()
	testenv.AwaitSettled(f.t, f.Client, "ns", dollars)
}

func expect(t *testing.T, reply testenv.Reply, status int, code string) {
	t.Helper()
	if reply.Status != status || reply.Error["code"] != code {
		t.Fatalf("got %d %s, want %d %s", reply.Status, reply.Body, status, code)
	}
}

// hangUp closes the connection without a reply.
func hangUp(w http.ResponseWriter, _ *http.Request) {
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil || conn.Close() != nil {
		panic(errors.Join(http.ErrAbortHandler, err))
	}
}

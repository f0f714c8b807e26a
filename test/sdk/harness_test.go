// Package sdk_test runs official SDKs, unmodified, through the sidecar against local servers.
package sdk_test

import (
	"testing"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/local"
	"irbudget.dev/irbudget/internal/testenv"
)

var shopPolicy = testenv.Budget("ns", "top", testenv.USD("100")) + testenv.Class("order", `reversibility: Compensatable,
  charges: [{unit: USD, value: args.amount}],
  match: [{mcp: {hosts: [127.0.0.1], paths: [/mcp, /sse, /messages], tools: [order]}}], receipt: {id: response.body.id},
  compensation: {match: [{mcp: {hosts: [127.0.0.1], paths: [/mcp, /sse, /messages], tools: [cancel]}}], receipt: args.id}`)

// story is what every agent sees: an order, a denial, a cancellation, and then room for the denied order.
const story = `^ok\nDenied by irbudget \(BudgetExceeded\): .* has 40 free of 100.*\nok\nok\n$`

func start(t *testing.T, yaml string, extraRoots []byte) *local.Fleet {
	agent := local.Agent{Agent: &ledgerv1.Agent{Namespace: "ns", ServiceAccount: "a"}, Address: "127.0.0.1:0"}
	config := local.Config{Data: t.TempDir(), Admin: "127.0.0.1:0", Agents: []local.Agent{agent}, ExtraRoots: extraRoots}
	fleet, err := local.Start(t.Context(), config, testenv.Policy(t, yaml))
	testenv.Check(t, err)
	t.Cleanup(func() { testenv.Check(t, fleet.Close()) })
	return fleet
}

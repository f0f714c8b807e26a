package local_test

import (
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

func TestDeniedMethodIsDraftedAndExplained(t *testing.T) {
	w := newWorkspace(t)
	existing := testenv.Payments + testenv.Budget("ns", "top", "limits: [{unit: calls, amount: 9, window: 1h}]")
	w.writePolicy(existing)
	_, agent, ledger := w.start()
	verb := w.withAdmin(ledger.Addresses[0])
	tool := testenv.NewTool(t, nil)
	const purge = `{"jsonrpc": "2.0", "id": 2, "method": "acme/purge"}`

	// The draft is for the message that was denied, which is not the batch's first.
	agent.Send("POST", tool.URL+"/mcp",
		`[{"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "pay", "arguments": {"amount": 1}}}, `+purge+`]`)
	if tool.Arrived() != 0 {
		t.Fatal("the batch arrived")
	}
	verb(0, `Denied \(Unclassified\): the JSON-RPC method "acme/purge"`, "explain", "--mcp-method", "acme/purge")
	verb(0, `Decision +Free`, "explain", "--mcp-method", "resources/read", "--args", `{"uri": "file:///a"}`)
	w.awaitSuggestion(verb, `methods: ["acme/purge"]`)
	verb(0, `MCP acme/purge`, "audit")

	w.writePolicy(existing + "---\n" + verb(0, "", "suggest"))
	w.awaitSuggestion(verb, "nothing left")
	verb(0, `(?s)methods \[acme/purge\].*Charge +1 calls`, "explain", "--mcp-method", "acme/purge")
	verb(0, `Charge +1 calls`, "explain", "--json", purge, tool.URL+"/mcp")
}

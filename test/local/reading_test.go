package local_test

import (
	"encoding/binary"
	"encoding/csv"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"google.golang.org/protobuf/encoding/protojson"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
)

func testStatus(w *workspace) {
	metals := testenv.Budget("ns", "metals", "parent: {name: top}, limits: [{unit: USD, amount: 8, lifetime: true}]")
	mail := testenv.Class("mail", `reversibility: Irreversible, charges: [{unit: mails, value: 1}],
  match: [{http: {hosts: [127.0.0.1], methods: [PUT]}}]`)
	w.writePolicy(testenv.Payments + limit("10") + metals + mail)
	p, agent, ledger := w.start()
	verb := w.withAdmin(ledger.Addresses[0])
	tool := testenv.NewTool(w, nil).URL
	watch := testenv.Start(w, w.binary, "status", "--watch", "--admin", ledger.Addresses[0])
	watch.Await(w, "0 of 10 USD")
	agent.Pay(testenv.NewTool(w, http.NotFound).URL+"/pay", "3")
	agent.Pay(tool+"/pay", "4")
	agent.Pay(tool+"/pay", "5")
	agent.Send(http.MethodPut, tool, "")
	testenv.AwaitSettled(w, ledger, "ns", "4")
	const (
		top      = `ns/top +Enforcing, pressure 40%\n│ +█{8}░{12}  40%  4 of 10 USD \(24h\)\n│ +4 returns at .*`
		child    = `└─ ns/metals .*4 of 8 USD \(lifetime\)\n\n`
		activity = `Top spenders.*ns/buyer +4 USD +1 call\n.*BudgetExceeded USD +in ns +1 call denied`
	)
	verb(0, "(?s)"+top+child+activity, "status")
	verb(0, `"committed": "4"`, "status", "-o", "json")
	watch.Await(w, "4 of 10 USD")
	verb(0, `(?s)Classes charge in mails, which no budget of ns limits.*denied as UnitNotBudgeted: 1`, "doctor")
	verb(0, `^client \S+\nledger \S+\n$`, "version")

	plugin := filepath.Join(w.dir, "kubectl_complete-irbudget")
	testenv.Check(w, os.Symlink(w.binary, plugin))
	asPlugin := &workspace{T: w.T, binary: plugin, dir: w.dir}
	asPlugin.expect(0, "^metals\ntop\n", "freeze", "--admin", ledger.Addresses[0], "")

	p.Kill()
	watch.Await(w, "cannot reach the ledger")
	testenv.Check(w, watch.Stop())
	verb(3, "cannot reach the ledger", "status")
	verb(1, "problem +The ledger cannot be read", "doctor")
}

func testAudit(w *workspace) {
	w.writePolicy(limit("10") + strings.Replace(testenv.Payments, "args.amount", "args.amount, recovery: {fixed: 0.5}", 1))
	_, agent, ledger := w.start()
	verb := w.withAdmin(ledger.Addresses[0])
	tool := testenv.NewTool(w, nil).URL
	follower := testenv.Start(w, w.binary, "audit", "-f", "--kind", "denied,refused", "--admin", ledger.Addresses[0])
	agent.Pay(tool+"/pay", "8")
	call := agent.Pay(tool+"/pay", "14").Error["call"]
	agent.Send("POST", tool+"/mcp", `{"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "=cmd|x;@SUM(A1)\u001b[2J"}}`)
	follower.Await(w, `(?s)Denied .*Refused .*\\x1b\[2J`)
	if strings.Contains(follower.Output(), "Admitted") {
		w.Errorf("the filter let through:\n%s", follower.Output())
	}
	testenv.AwaitSettled(w, ledger, "ns", "4")

	const price = `pay: 14 USD x 50.0000% unrecovered at confidence 0.95 = 7 USD`
	verb(0, `^\S+ +Denied +ns/buyer +`+price+`; BudgetExceeded: .* ns/top has 6 free of 10 \(24h\).*\n$`, "audit", "--call", call)
	const twoDecisions = `^(\{.*"kind":"(Admitted|Denied)".*\}\n){2}$`
	verb(0, twoDecisions, "audit", "--class", "pay", "--budget", "top", "--agent", "buyer", "--since", "1h", "-o", "json")
	verb(0, "^$", "audit", "--since", "2999-01-01")
	verb(0, "^$", "audit", "--until", "1h")
	verb(0, `Classes .* pay; \{"reversibility"`, "audit", "--classes")
	verb(2, "is not one of Admitted", "audit", "--kind", "Deny")
	export := verb(0, "^time,", "audit", "--code", "Unclassified", "-o", "csv")
	rows, err := csv.NewReader(strings.NewReader(export)).ReadAll()
	testenv.Check(w, err)
	if len(rows) != 2 || rows[1][slices.Index(rows[0], "tool")] != `'=cmd|x;'@SUM(A1)\x1b[2J` {
		w.Errorf("the export is %q", rows)
	}
}

// positionsOf returns the positions in the journal of one kind of event. A test cannot
// assume them, because the ledger may also write records that are not events.
func (w *workspace) positionsOf(verb expectFunc, kind string) []uint64 {
	w.Helper()
	var positions []uint64
	for line := range strings.Lines(verb(0, kind, "audit", "--kind", kind, "-o", "json")) {
		var event ledgerv1.Event
		testenv.Check(w, protojson.Unmarshal([]byte(line), &event))
		positions = append(positions, event.Position)
	}
	return positions
}

func testVerifyAndRestore(w *workspace) {
	p, agent, ledger := w.start()
	verb := w.withAdmin(ledger.Addresses[0])
	tool := testenv.NewTool(w, nil).URL + "/pay"
	file := filepath.Join(w.dir, "backup")
	agent.Pay(tool, "4")
	testenv.AwaitSettled(w, ledger, "ns", "4")
	verb(0, "2 journals, and their chains verify", "backup", file)
	agent.Pay(tool, "1")
	testenv.AwaitSettled(w, ledger, "ns", "5")
	firstCall := w.positionsOf(verb, "Admitted")[0]
	last := w.positionsOf(verb, "Confirmed")[1]
	verified := verb(0, fmt.Sprintf("records 1 to %d verify", last), "audit", "--verify")
	_, head, _ := strings.Cut(strings.TrimSpace(verified), "the head is ")
	verb(0, "2 known heads", "audit", "--verify", "--head", head)
	testenv.Check(w, p.Stop())

	restored := filepath.Join(w.dir, "restored")
	w.expect(1, "is not empty", "restore", file, "--data", filepath.Join(w.dir, "data"))
	w.expect(0, "restored", "restore", file, "--data", restored)
	_, _, ledger = w.start("--data", restored)
	testenv.AwaitSettled(w, ledger, "ns", "4")
	verb = w.withAdmin(ledger.Addresses[0])
	verb(1, fmt.Sprintf("does not contain record %d as --head has it", last), "audit", "--verify", "--head", head)

	// The snapshot hides a change to an old record from the ledger, but not from the check.
	db, err := pebble.Open(filepath.Join(w.dir, "data"), &pebble.Options{})
	testenv.Check(w, err)
	key := binary.BigEndian.AppendUint64([]byte("j/ns\x00"), firstCall)
	value, closer, err := db.Get(key)
	testenv.Check(w, err)
	forged := strings.Replace(string(value), "buyer", "other", 1)
	testenv.Check(w, closer.Close())
	testenv.Check(w, db.Set(key, []byte(forged), pebble.Sync))
	testenv.Check(w, db.Close())
	_, _, ledger = w.start()
	verb = w.withAdmin(ledger.Addresses[0])
	verb(1, fmt.Sprintf("FAILED: record %d is missing or has been changed", firstCall), "audit", "--verify")
}

const openAPI = `openapi: 3.1.0
servers: [{url: "https://{region}.shop.test/v2/", variables: {region: {default: eu}}}]
paths:
  /orders:
    get: {}
    post:
      operationId: createOrder
      summary: "Order\nit"
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Order"}}}}
  /orders/{order-id}.json: {get: {}, delete: {}}
  /orders/{id}/cancel: {get: {}}
components: {schemas: {Order: {allOf: [{$ref: "#/components/schemas/Order"}, {properties: {total_amount: {}, note: {}}}]}}}
`

func testSuggest(w *workspace) {
	budget := testenv.Budget("ns", "top", "limits: [{unit: calls, amount: 9, window: 1h}]")
	w.writePolicy(budget)
	_, agent, ledger := w.start("--observe")
	verb := w.withAdmin(ledger.Addresses[0])
	tool := testenv.NewTool(w, nil).URL
	agent.Send("GET", tool+"/orders/123", "")
	agent.Send("POST", tool+"/orders/123/refund", "{}")
	w.awaitSuggestion(verb, "refund", "ReadOnly")
	w.writePolicy(budget + verb(0, "", "suggest"))
	w.expect(0, "is a draft; review it", "check", "-f", w.policy())
	w.awaitSuggestion(verb, "nothing left")
	explain := func(pattern string, args ...string) {
		w.Helper()
		w.expect(0, pattern, append([]string{"explain", "-f", w.policy()}, args...)...)
	}
	explain("Charge +1 calls", "-X", "POST", tool+"/orders/77/refund")
	explain("Decision +Free", tool+"/orders/77")

	drafts := w.expect(0, `(?s)# If total_amount is money.*name: "eu-create-order"`, "suggest", "--openapi", w.file("api.yaml", openAPI))
	w.writePolicy(budget + drafts)
	explain("Decision +Free", "https://eu.shop.test/v2/orders/7.json")
	explain("Charge +1 calls", "-X", "DELETE", "https://eu.shop.test/v2/orders/7.json")
	explain("Charge +1 calls", "https://eu.shop.test/v2/orders/7/cancel")

	server := mcp.NewServer(&mcp.Implementation{Name: "shop"}, nil)
	server.AddTool(&mcp.Tool{
		Name:        "quote",
		InputSchema: map[string]string{"type": "object"},
		Annotations: &mcp.ToolAnnotations{ReadOnlyHint: true},
	}, nil)
	live := testenv.NewTool(w, mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, nil).ServeHTTP)
	w.writePolicy(budget + w.expect(0, "only reads", "suggest", "--mcp", live.URL+"/rpc"))
	explain("Charge +1 calls", "--tool", "quote")
	tools := w.file("tools.json", `{"tools": [{"name": "pay"}, {"name": "`+strings.Repeat("x", 300)+`"}]}`)
	w.expect(0, `(?s)left out .*pins: \{"pay": "sha256:`, "suggest", "--mcp", tools, "--host", "shop.test")
	w.expect(2, "give --host", "suggest", "--mcp", tools)
}

package classify

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/internal/testenv"
)

func compileClasses(t *testing.T, yaml string) *Classifier {
	t.Helper()
	_, sources, err := testenv.Policy(t, yaml).Encode()
	testenv.Check(t, err)
	return New(policy.NewRegistry(sources, nil).Classes)
}

func rpcRequest(method, params string) string {
	return `{"jsonrpc": "2.0", "id": 1, "method": "` + method + `", "params": ` + params + `}`
}

func rpcNotification(method string) string { return `{"jsonrpc": "2.0", "method": "` + method + `"}` }

type methodCase struct{ head, body, want string }

func expectVerdicts(t *testing.T, c *Classifier, cases []methodCase) {
	t.Helper()
	for _, tc := range cases {
		if got, _ := describe(t, c, tc.head, tc.body); got != tc.want {
			t.Errorf("%s %s: got %s, want %s", tc.head, tc.body, got, tc.want)
		}
	}
}

const postMCP = "POST tools.test/mcp"

func TestOnlyTheProtocolsOwnMethodsAreFree(t *testing.T) {
	expectVerdicts(t, classifier(t), []methodCase{
		{postMCP, rpcRequest("resources/read", `{"uri": "file:///a"}`), "free"},
		{postMCP, rpcRequest("tasks/update", `{"taskId": "t"}`), "free"},
		{postMCP, rpcRequest("skills/list", `{}`), "free"},
		{postMCP, rpcNotification("notifications/cancelled"), "free"},
		{postMCP, `{"jsonrpc": "2.0", "id": 1, "error": {"code": -1, "message": "no"}}`, "free"},

		{postMCP, rpcRequest("acme/deleteEverything", `{}`), "Unclassified"},
		{postMCP, rpcRequest("resources/delete", `{}`), "Unclassified"},
		{postMCP, rpcRequest("tasks/send", `{}`), "Unclassified"},
		{postMCP, rpcRequest("Tools/List", `{}`), "Unclassified"},
		{postMCP, rpcRequest("ping ", `{}`), "Unclassified"},
		{postMCP, rpcRequest("pay", `{"amount": 5}`), "Unclassified"},
		{postMCP, rpcRequest("", `{}`), "Unclassified"},
		{postMCP, rpcNotification("acme/deleteEverything"), "Unclassified"},
		{postMCP, rpcNotification("notifications/acme/purge"), "Unclassified"},
		{postMCP, `{"jsonrpc": "2.0", "id": 1, "method": "acme/purge", "result": {}}`, "Unclassified"},
		{postMCP, `{"jsonrpc": "2.0", "id": 1, "METHOD": "acme/purge", "result": {}}`, "Unclassified"},
		{postMCP, "[" + rpcRequest("ping", `{}`) + "," + rpcRequest("acme/purge", `{}`) + "]", "Unclassified"},
		{postMCP, "[" + toolCall("quote", `{}`) + "," + rpcNotification("acme/purge") + "]", "Unclassified"},
	})
}

func TestFallbackPaysForAnUnknownMethod(t *testing.T) {
	c := compileClasses(t, testenv.Class("rest", `reversibility: Irreversible, fallback: true, match: [{mcp: {hosts: [tools.test]}}],
  charges: [{unit: USD, maxValue: 77}]`))
	expectVerdicts(t, c, []methodCase{
		{postMCP, rpcRequest("acme/purge", `{}`), "rest 77 USD"},
		{postMCP, rpcRequest("ping", `{}`), "free"},
	})
}

func TestClassesMatchMethods(t *testing.T) {
	charged := func(name, value, match string) string {
		return testenv.Class(name, "reversibility: Irreversible, charges: [{unit: USD, value: '"+value+"'}], match: [{"+match+"}]")
	}
	c := compileClasses(t, charged("purge", "args.n", `mcp: {hosts: [tools.test, open.test], methods: [acme/purge]},
    schema: {additionalProperties: false, properties: {n: {type: integer}}}`)+
		charged("send", "args[1]", `mcp: {hosts: [tools.test], methods: [send]}`)+
		charged("report", "2", `mcp: {hosts: [tools.test], methods: [resources/read]}, when: 'args.uri.startsWith("report:")'`)+
		charged("prompt", "args.arguments.pages", `mcp: {hosts: [tools.test], methods: [prompts/get]}`)+
		charged("any", "9", `mcp: {hosts: [dear.test], methods: ["*"]}`)+
		testenv.Class("reads", `reversibility: ReadOnly, match: [{mcp: {hosts: [tools.test], methods: [acme/search]}},
    {mcp: {hosts: [open.test], methods: ["*"]}}, {http: {hosts: [tools.test, dear.test], path: /free}}]`))
	purge := rpcRequest("acme/purge", `{"n": 3}`)
	expectVerdicts(t, c, []methodCase{
		{postMCP, purge, "purge 3 USD"},
		{postMCP, rpcRequest("acme/purge", `{"n": 3, "_meta": {"progressToken": 1}}`), "purge 3 USD"},
		{postMCP, rpcRequest("acme/purge", `{"n": 3, "all": true}`), "SchemaMismatch"},
		{postMCP, rpcNotification("acme/purge"), "ValueAbsent"},
		{postMCP, strings.Replace(purge, "params", "Params", 1), "RequestUnreadable"},
		{postMCP, rpcRequest("send", `["bob", 4]`), "send 4 USD"},
		{postMCP, "[" + purge + "," + rpcRequest("ping", `{}`) + "," + purge + "]", "purge 3 USD and purge 3 USD"},
		{postMCP, toolCall("acme/purge", `{"n": 3}`), "Unclassified"},

		// A charged method matches widely, and a free one narrowly.
		{postMCP, rpcRequest(" ACME/Purge", `{"n": 3}`), "purge 3 USD"},
		{"POST tools.test/free", purge, "purge 3 USD"},
		{"POST tools.test/free", `{"method": "acme/purge", "params": {"n": 3}}`, "purge 3 USD"},
		{postMCP, rpcRequest("acme/search", `{}`), "free"},
		{postMCP, rpcRequest("acme/Search", `{}`), "Unclassified"},
		{"POST tools.test/other", rpcRequest("acme/search", `{}`), "Unclassified"},

		// MCP's own methods cost only where a class says so.
		{postMCP, rpcRequest("resources/read", `{"uri": "report://q3"}`), "report 2 USD"},
		{postMCP, rpcRequest("resources/read", `{"uri": "file:///a"}`), "free"},
		{postMCP, rpcRequest("resources/read", `{}`), "report 2 USD"},
		{postMCP, rpcRequest("Resources/Read", `{"uri": "file:///a"}`), "Unclassified"},
		{postMCP + "|Mcp-Name: report://q3", rpcRequest("resources/read", `{"uri": "report://q3"}`), "report 2 USD"},
		{postMCP + "|Mcp-Name: report://q3", rpcRequest("resources/read", `{"uri": "file:///a"}`), "RequestUnreadable"},
		{postMCP, rpcRequest("prompts/get", `{"name": "essay", "arguments": {"pages": "6"}}`), "prompt 6 USD"},

		// The wildcard takes neither MCP's own methods, nor tools, nor other JSON.
		{"POST dear.test/mcp", purge, "any 9 USD"},
		{"POST dear.test/mcp", rpcRequest("ping", `{}`), "free"},
		{"POST dear.test/free", `{"method": "card"}`, "free"},
		{"POST open.test/mcp", rpcRequest("acme/search", `{}`), "free"},
		{"POST open.test/mcp", purge, "purge 3 USD"},
		{"POST open.test/mcp", toolCall("pay", `{}`), "Unclassified"},
	})
}

func TestSuggestedMatchWorksWhenPasted(t *testing.T) {
	overHTTP := func(body string) *Request {
		r, err := http.NewRequest(http.MethodPost, "http://eu.tools.test:8080/rpc", strings.NewReader(body))
		testenv.Check(t, err)
		r.Header.Set("Content-Type", "application/json")
		req, _ := Read(r, Origin{})
		return req
	}
	overStdio := func(body string) *Request { return Offline(policy.Host{}, []byte(body)) }
	for name, tc := range map[string]struct {
		hosts   string
		request func(body string) *Request
	}{
		"an exact host":   {"eu.tools.test", overHTTP},
		"a wildcard host": {"*.tools.test", overHTTP},
		"stdio":           {"eu.tools.test", overStdio},
	} {
		t.Run(name, func(t *testing.T) {
			existing := testenv.Class("pay", `reversibility: Irreversible, charges: [{unit: USD, value: 1}],
  match: [{mcp: {hosts: ["`+tc.hosts+`"], paths: [/rpc], tools: [pay]}}]`)
			for _, body := range []string{rpcRequest("acme/search", `{}`), rpcNotification(`a: \"b\", [é]`), toolCall("search", `{}`)} {
				refusal := compileClasses(t, existing).Classify(tc.request(body), Hypothetical(nil)).Refusal
				if refusal == nil {
					t.Fatalf("%s is free", body)
				}
				match := regexp.MustCompile(`mcp: \{.*\}`).FindString(refusal.Message)
				c := compileClasses(t, existing+testenv.Class("pasted", "reversibility: ReadOnly, match: [{"+match+"}]"))
				if refusal := c.Classify(tc.request(body), Hypothetical(nil)).Refusal; refusal != nil {
					t.Errorf("with %s: %v", match, refusal)
				}
				if paid := c.Classify(tc.request(toolCall("pay", `{}`)), Hypothetical(nil)); len(paid.Effects) != 1 {
					t.Errorf("%s hides the existing class: %v", match, paid.Refusal)
				}
			}
		})
	}
}

func TestDenialNeverSuggestsTheWildcard(t *testing.T) {
	refusal := classifier(t).Classify(Offline(policy.Host{}, []byte(rpcRequest("*", `{}`))), Hypothetical(nil)).Refusal
	if refusal == nil || strings.Contains(refusal.Message, "methods:") {
		t.Errorf("got %v", refusal)
	}
}

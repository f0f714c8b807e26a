package classify

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/internal/testenv"
)

var classes = testenv.Class("pay", `reversibility: Irreversible, charges: [{unit: USD, value: args.amount, maxValue: 1000}],
  match: [{http: {hosts: [bank.test, "[::1]"], methods: [POST], path: /pay}}, {mcp: {hosts: [tools.test], tools: [pay]}}]`) +
	testenv.Class("refund", `reversibility: Irreversible, match: [{http: {hosts: [bank.test], methods: [POST], path: /refund}}],
  charges: [{unit: USD, when: 'args.currency == "usd"', value: args.amount / 100, ifAbsent: 500},
    {unit: JPY, when: 'args.currency == "jpy"', value: args.amount}]`) +
	testenv.Class("purge", `reversibility: Irreversible, charges: [{unit: records, value: params.count}],
  match: [{http: {hosts: [bank.test], methods: [GET], path: "/purge/{count}"}, when: 'headers["x-dry-run"] != "yes"'}]`) +
	testenv.Class("send", `reversibility: Irreversible, charges: [{unit: mails, value: query.copies}],
  match: [{http: {hosts: [bank.test], path: /send}}]`) +
	testenv.Class("upload", `reversibility: Irreversible, charges: [{unit: files, value: 1}],
  match: [{http: {hosts: [bank.test], methods: [PUT], path: "/files/*"}}]`) +
	testenv.Class("large", `reversibility: Irreversible, charges: [{unit: approvals, value: 1}],
  match: [{http: {hosts: [bank.test], methods: [POST], path: /pay}, when: args.amount > 900}]`) +
	testenv.Class("read", `reversibility: ReadOnly, match: [
    {http: {hosts: [bank.test], methods: [GET]}},
    {http: {hosts: [bank.test, tools.test], path: "/free/**"}},
    {http: {hosts: [bank.test], path: /quote}, when: args.dry},
    {mcp: {hosts: [tools.test], tools: [quote]}}]`) +
	testenv.Class("drop", `reversibility: Irreversible, charges: [{unit: files, value: 1}],
  match: [{http: {hosts: [bank.test], methods: [DELETE], path: /free/drop}}]`) +
	testenv.Class("strict", `reversibility: Irreversible, charges: [{unit: USD, value: args.n}],
  match: [{http: {hosts: [bank.test], path: /strict},
    schema: {type: object, required: [n], additionalProperties: false, properties: {n: {type: integer}}}}]`) +
	testenv.Class("live", `reversibility: Irreversible, charges: [{unit: sessions, value: 1}],
  match: [{http: {hosts: [bank.test], path: /live, allow: [WebSocket]}}]`) +
	testenv.Class("health", `reversibility: ReadOnly, match: [{http: {hosts: [bank.test], path: /grpc.Health/*, allow: [GRPC]}}]`) +
	testenv.Class("internet", `reversibility: ReadOnly, match: [{http: {hosts: ["*"]}}, {http: {hosts: ["docs.shop.test:81"]}}]`) +
	testenv.Class("shop-reads", `reversibility: ReadOnly, match: [{http: {hosts: ["*.shop.test"], methods: [GET]}}]`) +
	testenv.Class("shop", `reversibility: Irreversible, fallback: true, match: [{http: {hosts: ["*.shop.test"]}}],
  charges: [{unit: USD, maxValue: 77}]`)

func classifier(t testing.TB) *Classifier {
	var compiled []*policy.Class
	broken := testenv.Class("broken", `reversibility: ReadOnly, match: [{http: {hosts: [broken.test]}}]`)
	for _, class := range testenv.Policy(t, classes+broken).Classes {
		if class.Name == "broken" {
			class.Spec.Match[0].When = "("
		}
		compiled = append(compiled, policy.CompileClass(class.Name, &class.Spec))
	}
	return New(compiled)
}

// describe classifies "METHOD HOST/PATH|HEADER|..." and returns free, a code, or the valuations.
func describe(t testing.TB, c *Classifier, head, body string) (string, *Request) {
	lines := strings.Split(head, "|")
	if body != "" && !strings.Contains(head, "Content-Type") {
		lines = append(lines, "Content-Type: application/json")
	}
	lines[0] = strings.Replace(lines[0], " ", " http://", 1) + " HTTP/1.1"
	wire := fmt.Sprintf("%s\r\nContent-Length: %d\r\n\r\n%s", strings.Join(lines, "\r\n"), len(body), body)
	r, err := http.ReadRequest(bufio.NewReader(strings.NewReader(wire)))
	testenv.Check(t, err)
	req, refusal := Read(r, Origin{})
	if refusal != nil {
		return refusal.Code, nil
	}
	verdict := c.Classify(req, Hypothetical(nil))
	if verdict.Refusal != nil {
		if strings.Contains(verdict.Refusal.Message, "%!") {
			t.Errorf("a garbled message: %s", verdict.Refusal.Message)
		}
		return verdict.Refusal.Code, nil
	}
	var effects []string
	for _, effect := range verdict.Effects {
		var parts []string
		for _, v := range effect.Valuations {
			for _, q := range v.Values {
				parts = append(parts, v.Class+" "+q.Amount+" "+q.Unit)
			}
		}
		effects = append(effects, strings.Join(parts, " or "))
	}
	if len(effects) == 0 {
		return "free", req
	}
	return strings.Join(effects, " and "), req
}

func toolCall(tool, arguments string) string {
	return `{"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "` + tool + `", "arguments": ` + arguments + `}}`
}

const parts = "|Content-Type: multipart/form-data; boundary=B"

// multipart takes disposition, content, disposition, content.
func multipart(fields ...string) (body string) {
	for i := 0; i < len(fields); i += 2 {
		body += "--B\r\nContent-Disposition: form-data; " + fields[i] + "\r\n\r\n" + fields[i+1] + "\r\n"
	}
	return body + "--B--\r\n"
}

func TestClassify(t *testing.T) {
	const form, five = "|Content-Type: application/x-www-form-urlencoded", `{"amount": 5}`
	c := classifier(t)
	for group, cases := range map[string][]struct{ head, body, want string }{
		"values": {
			{"POST bank.test/pay", five, "pay 5 USD"},
			{"POST bank.test/pay" + form, "amount=12.50&note=a+b", "pay 12.5 USD"},
			{"POST bank.test/pay", `{"amount": 0.0000001}`, "pay 0.000001 USD"},
			{"POST bank.test/pay", `{"amount": 1000}`, "pay 1000 USD or large 1 approvals"},
			{"POST bank.test/pay", `{"amount": 1000.0000001}`, "ValueTooLarge"},
			{"POST bank.test/pay", "", "ValueAbsent"},
			{"POST bank.test/refund", `{"currency": "usd", "amount": 1999}`, "refund 19.99 USD"},
			{"POST bank.test/refund", `{"currency": "usd"}`, "refund 500 USD"},
			{"POST bank.test/refund", `{"currency": "usd", "amount": "all"}`, "ValueInvalid"},
			{"POST bank.test/refund", `{"currency": "eur", "amount": 1}`, "NoChargeApplies"},
			{"POST bank.test/refund", `{"amount": 100}`, "refund 1 USD or refund 100 JPY"},
			{"POST bank.test/send?copies=3&tag=a&tag=b", "", "send 3 mails"},
			{"PUT bank.test/files/a|Content-Type: image/png|Content-Encoding: gzip", "\x89PNG", "upload 1 files"},
		},
		"conditions that fail": {
			{"GET bank.test/purge/7", "", "purge 7 records"},
			{"GET bank.test/purge/7|X-Dry-Run: yes", "", "free"},
			{"GET bank.test/purge/7|X-Dry-Run: yes|Connection: x-dry-run", "", "purge 7 records"},
			{"POST bank.test/quote", `{"dry": true}`, "free"},
			{"POST bank.test/quote", `{}`, "Unclassified"},
		},
		"hosts": {
			{"POST BANK.test.:8080/pay", five, "pay 5 USD"},
			{"POST [0:0::1]/pay", five, "pay 5 USD"},
			{"POST other.test/pay", five, "free"},
			{"POST bank.test/other", five, "Unclassified"},
			{"POST 0x7f.1/pay", five, "RequestUnreadable"},
			{"GET a.b.shop.test/", "", "free"},
			{"POST a.b.shop.test/", "", "shop 77 USD"},
			{"POST shop.test/", "", "free"},
			{"POST docs.shop.test:81/", "", "free"},
			{"POST docs.shop.test:82/", "", "shop 77 USD"},
			{"GET broken.test/", "", "ClassNotReady"},
		},
		"other spellings": {
			{"POST bank.test/free/../pay", five, "pay 5 USD"},
			{"POST bank.test/free/%2e%2E/pay", five, "pay 5 USD"},
			{"POST bank.test//pay", five, "pay 5 USD"},
			{"POST bank.test/%70ay/", five, "pay 5 USD"},
			{"POST bank.test/PAY", five, "pay 5 USD"},
			{"POST bank.test/FREE/x", five, "Unclassified"},
			{"HEAD bank.test/purge/7", "", "purge 7 records"},
			{"GET bank.test/a%2Fb;v=1", "", "free"},
			{"GET bank.test/purge%2F7", "", "RequestUnreadable"},
			{"GET bank.test/purge;x/7", "", "RequestUnreadable"},
			{"GET bank.test/%2570urge/7", "", "RequestUnreadable"},
			{"POST bank.test/free/..%2Fpay", five, "RequestUnreadable"},
			{"POST bank.test/free/..;/pay", five, "RequestUnreadable"},
			{"POST bank.test/free/..%5Cpay", five, "RequestUnreadable"},
			{"GET bank.test/a%00", "", "RequestUnreadable"},
			{"post bank.test/pay", five, "RequestUnreadable"},
			{"GET bank.test/pay|X-HTTP-Method-Override: POST", five, "pay 5 USD"},
			{"GET bank.test/pay|X_http_method: post", five, "pay 5 USD"},
			{"GET bank.test/pay?%5fmethod=POST", five, "pay 5 USD"},
			{"GET bank.test/pay?_method=GET|X-Method-Override: POST", five, "RequestUnreadable"},
			{"POST bank.test/free/x|X-Original-URL: /pay", five, "RequestUnreadable"},
			{"POST bank.test/free/drop" + form, "_method=delete", "RequestUnreadable"},
			{"POST bank.test/free/drop" + form, "a=1", "free"},
			{"GET bank.test/|Connection: upgrade|Upgrade: websocket", "", "ProtocolUnsupported"},
			{"GET bank.test/|Connection: upgrade|Upgrade: h2c", "", "free"},
		},
		"other protocols": {
			{"GET bank.test/live|Connection: upgrade|Upgrade: WebSocket", "", "live 1 sessions"},
			{"GET bank.test/purge/7|Connection: upgrade|Upgrade: websocket", "", "ProtocolUnsupported"},
			{"GET tools.test/mcp|Connection: upgrade|Upgrade: websocket", "", "ProtocolUnsupported"},
			{"GET bank.test/live|Connection: upgrade|Upgrade: SPDY/3.1", "", "ProtocolUnsupported"},
			{"POST bank.test/free/pkg.Bank/Pay|Content-Type: application/grpc", "\x00", "ProtocolUnsupported"},
			{"POST bank.test/grpc.Health/Check|Content-Type: application/grpc+proto", "\x00", "free"},
			{"PUT bank.test/files/a|Content-Type: application/grpc", "\x00", "upload 1 files"},
			{"POST a.shop.test/pkg.Shop/Buy|Content-Type: application/grpc", "\x00", "shop 77 USD"},
		},
		"schemas": {
			{"POST bank.test/strict", `{"n": 2}`, "strict 2 USD"},
			{"POST bank.test/strict", `{"n": 2, "times": 100}`, "SchemaMismatch"},
			{"POST bank.test/strict", `{"n": 1e99999}`, "SchemaMismatch"},
		},
		"encodings": {
			{"POST bank.test/pay|Content-Encoding: gzip", testenv.Compress("gzip", five), "pay 5 USD"},
			{"POST bank.test/pay|Content-Encoding: deflate", testenv.Compress("deflate", five), "pay 5 USD"},
			{"POST bank.test/pay|Content-Encoding: BR", testenv.Compress("br", five), "pay 5 USD"},
			{"POST bank.test/pay|Content-Encoding: zstd", testenv.Compress("zstd", five), "pay 5 USD"},
			{"POST bank.test/pay|Content-Encoding: gzip", testenv.Compress("gzip", five) + testenv.Compress("gzip", five), "RequestUnreadable"},
			{"POST bank.test/pay|Content-Encoding: gzip, gzip", testenv.Compress("gzip", testenv.Compress("gzip", five)), "RequestUnreadable"},
			{"POST bank.test/pay|Content-Encoding: gzip|Connection: content-encoding", testenv.Compress("gzip", five), "RequestUnreadable"},
			{"POST bank.test/pay|Content-Encoding: br", testenv.Compress("br", five+strings.Repeat(" ", MaxBodyBytes)), "RequestTooLarge"},
			{"POST tools.test/free/x|Content-Encoding: gzip", testenv.Compress("gzip", toolCall("pay", five)), "pay 5 USD"},
			{"POST tools.test/free/x|Content-Encoding: gzip", testenv.Compress("gzip", strings.Repeat("log line\n", MaxBodyBytes/4)), "free"},
			{"POST bank.test/pay" + form + "; charset=ISO-8859-1", "amount=5&note=caf%E9", "pay 5 USD"},
			{"POST bank.test/pay" + form, "amount=5&note=caf%E9", "RequestUnreadable"},
			{"POST bank.test/pay|Content-Type: application/json; charset=windows-1252", "{\"amount\": 5, \"note\": \"\x80\"}", "pay 5 USD"},
			{
				"POST bank.test/pay" + parts,
				multipart(`name="amount"`, "5", `name="scan"; filename="a.png"`, "\xff", `name="scan"; filename="b.png"`, "\xfe"),
				"pay 5 USD",
			},
			{"POST bank.test/pay" + parts, multipart(`name="amount"`, "5", `name="amount"`, "999"), "RequestUnreadable"},
			{"POST bank.test/pay" + parts, multipart(`name="amount"`, "5", `name="amount"; filename=""`, "999"), "RequestUnreadable"},
			{"POST bank.test/pay" + parts, multipart(`name="amount"`, "5", `name="x"; name*=utf-8''amount`, "999"), "RequestUnreadable"},
			{"POST bank.test/pay" + parts, multipart(`name="amount"`+"\r\nContent-Transfer-Encoding: base64", "5555"), "RequestUnreadable"},
			{
				"POST bank.test/pay" + parts,
				multipart(`name="amount"`, "5", `name="x"`, "\n--B\nContent-Disposition: form-data; name=amount\n\n999"),
				"RequestUnreadable",
			},
			{"POST bank.test/pay" + parts, multipart(`name="amount"`, "5") + multipart(`name="amount"`, "999"), "RequestUnreadable"},
		},
		"two readings": {
			{"POST bank.test/pay", `{"amount": 5, "amount": 999}`, "RequestUnreadable"},
			{"POST bank.test/pay" + form, "amount=5&amount=999", "RequestUnreadable"},
			{"POST bank.test/pay?amount=999", five, "RequestUnreadable"},
			{"POST bank.test/refund?amount=999999", `{"currency": "usd"}`, "RequestUnreadable"},
			{"POST bank.test/refund", `{"currency": "usd", "AMOUNT": 999999}`, "RequestUnreadable"},
			{"POST bank.test/send?copies=1&copies=9", "", "RequestUnreadable"},
			{"POST bank.test/send?copies=1" + form, "copies=9", "RequestUnreadable"},
			{"GET bank.test/purge/7|X-Dry-Run: yes|X-Dry-Run: no", "", "RequestUnreadable"},
			{"POST bank.test/pay", "amount=5", "RequestUnreadable"},
			{"POST bank.test/pay" + form, `{"amount": 999, "x": "&amount=5&"}`, "RequestUnreadable"},
			{"POST bank.test/pay|Content-Type: text/plain", five, "RequestUnreadable"},
			{"POST bank.test/pay|Content-Type: application/json; charset=utf-7", five, "RequestUnreadable"},
			{"POST bank.test/pay|Content-Type: application/json" + form, five, "RequestUnreadable"},
			{"POST bank.test/pay|Content-Encoding: gzip", five, "RequestUnreadable"},
		},
		"limits": {
			{"POST bank.test/pay", five + strings.Repeat(" ", MaxBodyBytes), "RequestTooLarge"},
			{"POST bank.test/pay", strings.Repeat("[", 1000), "RequestTooLarge"},
			{"POST tools.test/free/upload|Content-Type: video/mp4", "\x00\x00\x00 ftyp" + strings.Repeat("x", MaxBodyBytes), "free"},
			{"POST tools.test/mcp", "[" + strings.Repeat(toolCall("quote", "{}")+",", maxBatch) + "{}]", "RequestTooLarge"},
		},
		"MCP": {
			{"POST tools.test/mcp", toolCall("pay", five), "pay 5 USD"},
			{"POST tools.test/mcp|Mcp-Method: tools/call|Mcp-Name: =?base64?cGF5?=", toolCall("pay", five), "pay 5 USD"},
			{"POST tools.test/mcp|Mcp-Name: pay", toolCall("quote", five), "RequestUnreadable"},
			{"POST tools.test/mcp|Mcp-Method: tools/call", `{"jsonrpc": "2.0", "id": 1, "method": "ping"}`, "RequestUnreadable"},
			{"POST tools.test/mcp", toolCall("quote", five), "free"},
			{"POST tools.test/mcp", toolCall("other", five), "Unclassified"},
			{"POST tools.test/mcp", `{"jsonrpc": "2.0", "id": 1, "method": "tools/list"}`, "free"},
			{"POST tools.test/mcp", `{"jsonrpc": "2.0", "id": 1, "result": {}}`, "free"},
			{"GET tools.test/mcp", "", "free"},
			{"POST tools.test/mcp", five, "Unclassified"},
			{"POST tools.test/other", toolCall("quote", five), "Unclassified"},
			{"POST tools.test/other", `{"jsonrpc": "2.0", "id": 1, "method": "tools/list"}`, "Unclassified"},
			{"POST tools.test/free/x", "\n " + toolCall("pay", five), "pay 5 USD"},
			{"POST tools.test/free/x", `{"Method": "card"}`, "free"},
			{"POST tools.test/free/x", `{"METHOD": "tools/call", "params": {"name": "Pay", "arguments": ` + five + `}}`, "pay 5 USD"},
			{"POST tools.test/free/x|Content-Type: text/plain", toolCall("pay", five), "RequestUnreadable"},
			{"POST tools.test/free/x", "\xef\xbb\xbf" + toolCall("pay", five), "RequestUnreadable"},
			{"POST tools.test/free/x|Content-Encoding: gzip", "\x1f\x8b", "RequestUnreadable"},
			{
				"POST tools.test/mcp",
				"[" + toolCall("pay", five) + "," + toolCall("quote", five) + "," + toolCall("pay", five) + "]",
				"pay 5 USD and pay 5 USD",
			},
			{"POST tools.test/mcp", `{"jsonrpc": "2.0", "method": "tools/call", "params": ["pay"]}`, "RequestUnreadable"},
		},
	} {
		for _, tc := range cases {
			got, req := describe(t, c, tc.head, tc.body)
			if got != tc.want {
				t.Errorf("%s: %s %.80s: got %s, want %s", group, tc.head, tc.body, got, tc.want)
			}
			if req != nil {
				body, _, _ := req.Body.Open(false)
				if forwarded, err := io.ReadAll(body); string(forwarded) != tc.body {
					t.Errorf("%s: the body to forward is %.80q, %v", tc.head, forwarded, err)
				}
			}
		}
	}
}

func TestCanonicalPath(t *testing.T) {
	for path, want := range map[string]string{
		"":                 "/",
		"/a//b/./c/../%64": "/a/b/d",
		"/../a/":           "/a/",
		"/a/b/..":          "/a/",
		"/a%20b/%2f%C3%A9": "/a%20b/%2f%C3%A9",
	} {
		if got, err := readPath(path); got.Escaped != want || err != nil {
			t.Errorf("%s is forwarded as %s, %v; want %s", path, got.Escaped, err, want)
		}
	}
}

package sidecar_test

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

// orders are charged half their value. The tool says what the request's headers tell it to.
var orders = testenv.Class("order", `reversibility: Compensatable, charges: [{unit: USD, value: args.amount, recovery: {fixed: 0.5}}],
  match: [{http: {hosts: [127.0.0.1], methods: [POST], path: /orders}},
    {mcp: {hosts: [127.0.0.1], paths: [/mcp, /sse, /messages], tools: [pay]}}],
  idempotency: {header: Idempotency-Key}, noEffect: 'response.body.code == "out_of_stock"', receipt: {id: response.body.id},
  compensation: {match: [{http: {hosts: [127.0.0.1], methods: [POST], path: "/orders/{order}/cancel"}}], receipt: params.order,
    id: response.body.refund, succeeded: 'response.body.status == "refunded"', recovered: [{unit: USD, value: response.body.refunded}]}`)

// obedient is a tool that answers with the request's Status and Reply headers, compressed if the request accepts that.
func obedient(w http.ResponseWriter, r *http.Request) {
	reply := r.Header.Get("Reply")
	if encoding := r.Header.Get("Accept-Encoding"); encoding != "" {
		w.Header().Set("Content-Encoding", encoding)
		reply = testenv.Compress(encoding, reply)
	}
	w.Header().Set("Content-Type", "application/json")
	if status, err := strconv.Atoi(r.Header.Get("Status")); err == nil {
		w.WriteHeader(status)
	}
	_, _ = io.WriteString(w, reply)
}

func TestCompressedRepliesArriveIntactAndAreRead(t *testing.T) {
	f := newFleet(t, orders+hundred)
	tool := testenv.NewTool(t, obedient)
	const reply = `{"code": "out_of_stock"}`
	for _, encoding := range []string{"gzip", "br", "zstd"} {
		got := f.a.Send("POST", tool.URL+"/orders", `{"amount": 200}`, "Status", "409", "Reply", reply, "Accept-Encoding", encoding)
		if got.Status != 409 || got.Body != testenv.Compress(encoding, reply) {
			t.Errorf("%s: got %+v", encoding, got)
		}
	}
	f.committed("0")
	f.a.Send("POST", tool.URL+"/orders", `{"amount": 200}`, "Status", "409", "Reply", `{"code": "busy"}`)
	f.committed("100")
}

func TestCompressedRequestIsForwardedAsItWasRead(t *testing.T) {
	f := newFleet(t, orders+hundred)
	tool := testenv.NewTool(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_, _ = fmt.Fprint(w, r.Header["Content-Encoding"], string(body))
	})
	got := f.a.Send("POST", tool.URL+"/orders", testenv.Compress("gzip", `{"amount": 2}`), "Content-Encoding", "gzip")
	if got.Body != `[]{"amount": 2}` {
		t.Errorf("the tool got %s", got.Body)
	}
	f.committed("1")
}

func TestOnlyATrueRetryIsOneCharge(t *testing.T) {
	f := newFleet(t, orders+testenv.Payments+hundred)
	tool := testenv.NewTool(t, obedient)
	restarted := f.behind(false, func(_ string, deliver func() error) error { return deliver() })
	const body = `{"amount": 2, "item": "x"}`
	total := 0
	for _, step := range []struct {
		why        string
		agent      testenv.Agent
		path, body string
		headers    []string
		charged    int
	}{
		{"the first, which fails in doubt", f.a, "/orders?a=1&b=2", body, []string{"Status", "500"}, 1},
		{"a retry that is refused releases nothing", f.a, "/orders?a=1&b=2", body, []string{"Status", "429"}, 0},
		{
			"a retry spelled another way, through a new sidecar",
			restarted, "//orders?b=2&a=1", `{"item":"\u0078","amount":2}`,
			[]string{"User-Agent", "retry"},
			0,
		},
		{"other parameters", f.a, "/orders?a=1&b=2", `{"amount": 2, "item": "y"}`, nil, 1},
		{"another query", f.a, "/orders?a=1", body, nil, 1},
		{"another key", f.a, "/orders?a=1&b=2", body, []string{"Idempotency-Key", "other"}, 1},
		{"another credential", f.a, "/orders?a=1&b=2", body, []string{"Authorization", "other"}, 1},
		{"another account", f.a, "/orders?a=1&b=2", body, []string{"Stripe-Account", "other"}, 1},
		{"another agent", f.b, "/orders?a=1&b=2", body, nil, 1},
		{"a class that declares none", f.a, "/pay", body, nil, 2},
		{"and again", f.a, "/pay", body, nil, 2},
	} {
		t.Log(step.why)
		step.agent.Send("POST", tool.URL+step.path, step.body, append([]string{"Idempotency-Key", "k"}, step.headers...)...)
		total += step.charged
		f.committed(strconv.Itoa(total))
	}
}

func TestRefunds(t *testing.T) {
	f := newFleet(t, orders+hundred)
	tool := testenv.NewTool(t, obedient)
	elsewhere := testenv.NewTool(t, obedient)
	cancel := func(agent testenv.Agent, url, order, reply string, headers ...string) testenv.Reply {
		return agent.Send("POST", url+"/orders/"+order+"/cancel", "", append([]string{"Reply", reply}, headers...)...)
	}
	refund := func(id string, amount int) string {
		return fmt.Sprintf(`{"refund": %q, "status": "refunded", "refunded": %d}`, id, amount)
	}
	expect(t, f.a.Send("POST", tool.URL+"/orders", `{"amount": 200}`, "Reply", `{"id": 7}`), 200, "")
	// At once, with the budget spent. Half was never expected to be lost, so this lowers nothing yet.
	expect(t, cancel(f.a, tool.URL, "7", refund("r1", 80)), 200, "")
	f.committed("100")

	testenv.Check(t, f.Apply(t.Context(), testenv.Policy(t, orders+testenv.Budget("ns", "top", "frozen: true, "+testenv.USD("100")))))
	expect(t, cancel(f.a, tool.URL, "8", refund("made-up", 200)), 403, "Unclassified")
	expect(t, cancel(f.a, elsewhere.URL, "7", refund("made-up", 200)), 403, "Unclassified")
	expect(t, cancel(f.a, tool.URL, "7", refund("made-up", 200), "Authorization", "a test account"), 403, "Unclassified")
	for _, step := range []struct {
		agent                testenv.Agent
		status, reply, total string
	}{
		{f.a, "500", refund("r2", 200), "100"},
		{f.a, "200", `{"refund": "r2", "status": "pending", "refunded": 200}`, "100"},
		{f.a, "200", refund("r2", -200), "100"},
		{f.b, "200", refund("r2", 50), "70"},
		{f.a, "200", refund("r2", 50), "70"},
		{f.a, "200", refund("r3", 500), "0"},
	} {
		if got := cancel(step.agent, tool.URL, "7", step.reply, "Status", step.status); got.Body != step.reply {
			t.Fatalf("a compensation was blocked: %+v", got)
		}
		f.committed(step.total)
	}
}

func TestWebSocketIsChargedForEachConnection(t *testing.T) {
	f := newFleet(t, hundred+testenv.Class("live", `reversibility: Irreversible, charges: [{unit: USD, value: 60}],
  match: [{http: {hosts: [127.0.0.1], allow: [WebSocket]}}]`))
	tool := testenv.NewTool(t, func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
		_, _ = io.CopyN(conn, conn, 5)
	})
	req, err := http.NewRequest(http.MethodGet, tool.URL, nil)
	testenv.Check(t, err)
	req.Header = http.Header{"Connection": {"Upgrade"}, "Upgrade": {"websocket"}}
	resp, err := f.a.Transport.RoundTrip(req)
	testenv.Check(t, err)
	defer resp.Body.Close()
	_, _ = io.WriteString(resp.Body.(io.Writer), "ping\n")
	if echo, _ := bufio.NewReader(resp.Body).ReadString('\n'); echo != "ping\n" {
		t.Errorf("the echo is %q", echo)
	}
	expect(t, f.a.Send("GET", tool.URL, "", "Connection", "Upgrade", "Upgrade", "websocket"), 403, "BudgetExceeded")
	reply := f.a.Send("POST", tool.URL, "\x00", "Content-Type", "application/grpc")
	f.committed("60")
	if reply.Header.Get("Grpc-Status") != "7" || !strings.Contains(reply.Header.Get("Grpc-Message"), "BudgetExceeded") {
		t.Errorf("a gRPC denial has the headers %v", reply.Header)
	}
}

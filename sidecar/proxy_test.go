package sidecar_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"irbudget.dev/irbudget/internal/testenv"
)

func TestDenial(t *testing.T) {
	f := newFleet(t, testenv.Payments+hundred)
	tool := testenv.NewTool(t, nil)
	expect(t, f.a.Pay(tool.URL+"/pay", "60"), 200, "")
	reply := f.b.Pay(tool.URL+"/pay", "40.5")
	expect(t, reply, 403, "BudgetExceeded")
	for field, want := range map[string]string{
		"type": "irbudget_denied", "budget": "ns/top", "class": "pay", "unit": "USD",
		"charge": "40.5", "free": "40", "limit": "100", "window": "24h",
	} {
		if reply.Error[field] != want {
			t.Errorf("%s is %q, want %q", field, reply.Error[field], want)
		}
	}
	if at, err := time.Parse(time.RFC3339, reply.Error["fitsAt"]); err != nil || time.Until(at).Round(time.Hour) != 24*time.Hour {
		t.Errorf("fitsAt is %v, %v", at, err)
	}
	if h := reply.Header; h.Get("X-Should-Retry") != "false" || h.Get("Stripe-Should-Retry") != "false" || h["Retry-After"] != nil {
		t.Errorf("the headers invite a retry: %v", h)
	}

	reply = f.a.Send("DELETE", tool.URL+"/v1/users", "")
	expect(t, reply, 403, "Unclassified")
	if !strings.Contains(reply.Error["message"], `http: {hosts: ["127.0.0.1"], methods: [DELETE], path: "/v1/users"}`) {
		t.Errorf("the message does not say how to classify the call: %s", reply.Body)
	}
	expect(t, f.a.Send("POST", tool.URL+"/pay", `{"amount": 1, "amount": 2}`), 400, "RequestUnreadable")
	expect(t, f.a.Send("POST", tool.URL+"/pay", strings.Repeat("[", 100)), 413, "RequestTooLarge")
	if tool.Arrived() != 1 {
		t.Errorf("%d calls arrived", tool.Arrived())
	}
}

func TestOnlyAPromiseOfNoEffectReleasesTheCharge(t *testing.T) {
	strict := testenv.Class("strict", `reversibility: Irreversible, noEffectStatuses: [], charges: [{unit: USD, value: 1}],
  match: [{http: {hosts: [127.0.0.1], path: /pay}, when: has(query.strict)}]`)
	f := newFleet(t, testenv.Payments+strict+hundred)
	total := 0
	tool := testenv.NewTool(t, func(w http.ResponseWriter, r *http.Request) {
		status, _ := strconv.Atoi(r.FormValue("status"))
		w.WriteHeader(status)
	})
	for query, charged := range map[string]int{
		"200": 1, "202": 1, "304": 1, "409": 1, "500": 1, "503": 1, "400&strict": 1,
		"400": 0, "401": 0, "402": 0, "403": 0, "404": 0, "405": 0, "422": 0, "429": 0,
	} {
		if reply := f.a.Pay(tool.URL+"/pay?status="+query, "1"); strconv.Itoa(reply.Status) != query[:3] {
			t.Errorf("the tool's %s reached the agent as %+v", query, reply)
		}
		total += charged
		f.committed(strconv.Itoa(total))
	}
}

func TestReleaseComesBeforeTheReply(t *testing.T) {
	f := newFleet(t, testenv.Payments+hundred)
	tool := testenv.NewTool(t, http.NotFound)
	for range 50 {
		expect(t, f.a.Pay(tool.URL+"/pay", "100"), 404, "")
	}
}

func TestCallsThatFail(t *testing.T) {
	f := newFleet(t, testenv.Payments+hundred)
	expect(t, f.a.Pay("http://"+testenv.FreeAddress(t)+"/pay", "1"), 502, "ToolUnreachable")
	f.committed("0")

	untrusted := httptest.NewTLSServer(http.NotFoundHandler())
	defer untrusted.Close()
	payment := "POST " + untrusted.URL + "/pay HTTP/1.1\r\nHost: x\r\n" +
		"Content-Type: application/json\r\nContent-Length: 12\r\n\r\n{\"amount\":1}"
	expect(t, raw(t, f, payment), 502, "")
	f.committed("0")

	expect(t, f.a.Pay(testenv.NewTool(t, hangUp).URL+"/pay", "2"), 502, "ToolUnreachable")
	f.committed("2")

	ctx, giveUp := context.WithCancel(t.Context())
	slow := testenv.NewTool(t, func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		giveUp()
		<-r.Context().Done()
	})
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, slow.URL+"/pay", strings.NewReader("amount=4"))
	testenv.Check(t, err)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if resp, err := f.a.Do(req); err == nil {
		t.Fatal(resp.Status, resp.Body.Close())
	}
	f.committed("6")
}

// Go's client would resend these when a connection that it reused is closed.
func TestChargedCallIsNeverSentTwice(t *testing.T) {
	f := newFleet(t, testenv.Payments+hundred+testenv.Class("fire", `reversibility: Irreversible, charges: [{unit: USD, value: 1}],
  match: [{http: {hosts: [127.0.0.1], path: /fire}}]`))
	tool := testenv.NewTool(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/fire" {
			hangUp(w, r)
		}
	})
	for _, call := range [][2]string{{"GET", ""}, {"POST", ""}, {"POST", "{}"}} {
		expect(t, f.a.Send("GET", tool.URL, ""), 200, "")
		expect(t, f.a.Send(call[0], tool.URL+"/fire", call[1], "Idempotency-Key", "k"), 502, "ToolUnreachable")
	}
	f.committed("3")
	if tool.Arrived() != 6 {
		t.Errorf("6 calls arrived as %d", tool.Arrived())
	}
}

// raw sends bytes that a client library would tidy up.
func raw(t *testing.T, f *fleet, request string) testenv.Reply {
	conn, err := net.Dial("tcp", f.Agents[0].Address)
	testenv.Check(t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, request)
	testenv.Check(t, err)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	testenv.Check(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	testenv.Check(t, err)
	return testenv.Reply{Status: resp.StatusCode, Header: resp.Header, Body: string(body)}
}

func TestToolGetsWhatWasClassified(t *testing.T) {
	f := newFleet(t, testenv.Payments+hundred)
	tool := testenv.NewTool(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("Request-Id", "7")
		_, _ = fmt.Fprint(w, r.Host, r.RequestURI, " ", r.Header, " ", string(body))
	})
	reply := raw(t, f, "POST "+tool.URL+"/free/..//%70ay?a=%20&a=2 HTTP/1.1\r\nHost: elsewhere.test\r\n"+
		"Authorization: key\r\nX-Forwarded-For: me\r\nProxy-Authorization: x\r\n"+
		"Content-Type: application/json\r\nTransfer-Encoding: chunked\r\n\r\n"+
		"5\r\n{\"amo\r\n8\r\nunt\": 3}\r\n0\r\n\r\n")
	want := tool.Listener.Addr().String() + `/pay?a=%20&a=2 ` +
		`map[Authorization:[key] Content-Length:[13] Content-Type:[application/json] X-Forwarded-For:[me]] {"amount": 3}`
	if reply.Body != want || reply.Header.Get("Request-Id") != "7" {
		t.Errorf("the tool got\n%s\nwant\n%s", reply.Body, want)
	}
	f.committed("3")
}

func TestNeverForwardsToItself(t *testing.T) {
	f := newFleet(t, testenv.Payments+hundred+testenv.Class("all", `reversibility: ReadOnly, match: [{http: {hosts: ["*"]}}]`))
	for _, address := range []string{f.Admin, f.Agents[0].Address, f.Agents[1].Address} {
		_, port, _ := net.SplitHostPort(address)
		for _, host := range []string{"127.0.0.1", "localhost", "0.0.0.0", "[::ffff:127.0.0.1]"} {
			expect(t, f.a.Send("GET", "http://"+host+":"+port, ""), 403, "DestinationForbidden")
		}
		expect(t, f.a.Pay("http://"+address+"/pay", "1"), 403, "DestinationForbidden")
	}
	f.committed("0")
}

func toolCall(id, amount string) string {
	return `{"jsonrpc": "2.0", "id": ` + id + `, "method": "tools/call", "params": {"name": "pay", "arguments": {"amount": ` + amount + `}}}`
}

func TestMCPOutcomes(t *testing.T) {
	f := newFleet(t, testenv.Payments+hundred)
	tool := testenv.NewTool(t, func(w http.ResponseWriter, r *http.Request) {
		status, _ := strconv.Atoi(r.Header.Get("Status"))
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, r.Header.Get("Reply"))
	})
	one := toolCall("1", "1")
	for _, step := range []struct{ call, status, reply, total string }{
		{one, "200", `{"jsonrpc": "2.0", "id": 1, "result": {"content": []}}`, "1"},
		{one, "200", `{"jsonrpc": "2.0", "id": 1, "result": {"isError": true}}`, "2"},
		{one, "200", `{"jsonrpc": "2.0", "id": 1, "error": {"code": -32603}}`, "3"},
		{one, "200", `{"jsonrpc": "2.0", "id": 1, "error": {"code": -32601}}`, "3"},
		{one, "200", `{"jsonrpc": "2.0", "id": 2, "error": {"code": -32601}}`, "4"},
		{one, "400", `{}`, "4"},
		{"[" + one + "," + toolCall("2", "5") + "]", "400", `{}`, "10"},
	} {
		if reply := f.a.Send("POST", tool.URL+"/mcp", step.call, "Status", step.status, "Reply", step.reply); reply.Body != step.reply {
			t.Errorf("%s reached the agent as %s", step.reply, reply.Body)
		}
		f.committed(step.total)
	}
}

func TestMCPDenialIsAToolError(t *testing.T) {
	f := newFleet(t, testenv.Payments+hundred)
	tool := testenv.NewTool(t, nil)
	reply := f.a.Send("POST", tool.URL+"/mcp", toolCall(`"call-7"`, "101"))
	var got struct {
		ID     string
		Result struct {
			IsError bool
			Content []struct{ Type, Text string }
		}
	}
	testenv.Check(t, json.Unmarshal([]byte(reply.Body), &got))
	isToolError := reply.Status == 200 && got.ID == "call-7" && got.Result.IsError
	if !isToolError || !strings.Contains(got.Result.Content[0].Text, "has 100 free of 100") || tool.Arrived() != 0 {
		t.Errorf("got %d %s", reply.Status, reply.Body)
	}
}

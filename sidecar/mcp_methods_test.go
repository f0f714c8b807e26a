package sidecar_test

import (
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

var bookings = testenv.Class("book", `reversibility: Compensatable, charges: [{unit: USD, value: args.amount, ifAbsent: 1}],
  match: [{mcp: {hosts: [127.0.0.1], methods: [acme/book, tools/list, tasks/get]}}], idempotency: {argument: key},
  noEffect: 'response.body.content == "full"', receipt: {id: response.body.id},
  compensation: {match: [{mcp: {hosts: [127.0.0.1], methods: [acme/cancel]}}], receipt: args.id}`)

func TestUnknownMethodNeverReachesTheServer(t *testing.T) {
	f, tool := newFleet(t, orders+hundred), testenv.NewTool(t, obedient)
	const notification = `{"jsonrpc": "2.0", "method": "acme/deleteEverything"}`

	reply := f.a.Send("POST", tool.URL+"/mcp", request("7", "acme/deleteEverything", "{}"))
	for _, part := range []string{`"id":7,"error"`, `methods: [\"acme/deleteEverything\"]`, `"code":"Unclassified"`} {
		if reply.Status != 200 || !strings.Contains(reply.Body, part) {
			t.Errorf("got %d %s, want %s", reply.Status, reply.Body, part)
		}
	}
	expect(t, f.a.Send("POST", tool.URL+"/mcp", notification), 403, "Unclassified")
	batch := f.a.Send("POST", tool.URL+"/mcp", "["+toolCall("1", "10")+","+request("2", "ping", "{}")+","+notification+"]")
	if strings.Count(batch.Body, "Denied by irbudget") != 2 {
		t.Errorf("want a denial for each request of the batch, got %s", batch.Body)
	}
	if tool.Arrived() != 0 {
		t.Errorf("%d requests arrived", tool.Arrived())
	}
	f.committed("0")
}

func TestUnknownNotificationOnTheStreamOf2024(t *testing.T) {
	f := newFleet(t, orders+hundred)
	tool, events := streamer(t)
	next := listen(t, f.a, "GET", tool.URL+"/sse", "")
	events <- "event: endpoint\ndata: /messages?sessionId=secret"
	reply := f.a.Send("POST", tool.URL+next(), `{"jsonrpc": "2.0", "method": "acme/purge"}`, "Status", "202", "Reply", "")
	expect(t, reply, 403, "Unclassified")
}

func TestChargedMethodIsSettledByItsResponse(t *testing.T) {
	book := func(id, more string) string { return request(id, "acme/book", `{"amount": 10`+more+`}`) }
	booked := func(id string) string { return result(id, `{"id": "b1", "content": "a room", "status": 1}`) }
	for name, tc := range map[string]struct {
		exchanges [][2]string
		total     string
	}{
		"a success":      {[][2]string{{book("1", ""), booked("1")}}, "10"},
		"no effect":      {[][2]string{{book("1", ""), result("1", `{"content": "full"}`)}}, "0"},
		"no such method": {[][2]string{{book("1", ""), `{"jsonrpc": "2.0", "id": 1, "error": {"code": -32601}}`}}, "0"},
		"another error":  {[][2]string{{book("1", ""), `{"jsonrpc": "2.0", "id": 1, "error": {"code": -32603}}`}}, "10"},
		"a notification": {[][2]string{{`{"jsonrpc": "2.0", "method": "acme/book", "params": {"amount": 10}}`, ""}}, "10"},
		"a cancellation": {[][2]string{{book("1", ""), booked("1")}, {request("2", "acme/cancel", `{"id": "b1"}`), result("2", "true")}}, "0"},
		"a batch":        {[][2]string{{"[" + book("1", "") + "," + book("2", "") + "]", "[" + booked("1") + "," + booked("2") + "]"}}, "20"},
		"a retry": {[][2]string{
			{book("1", `, "key": "k", "_meta": {"progressToken": 1}`), booked("1")},
			{book("2", `, "key": "k", "_meta": {"progressToken": 2}`), booked("2")},
		}, "10"},
		"a round of input": {[][2]string{
			{book("1", ""), result("1", `{"resultType": "input_required", "requestState": "s"}`)},
			{book("2", `, "requestState": "s", "inputResponses": {}`), booked("2")},
		}, "10"},
		"methods that the sidecar reads itself": {[][2]string{
			{request("1", "tools/list", "{}"), result("1", `{"tools": []}`)},
			{request("2", "tasks/get", `{"taskId": "t"}`), result("2", `{"taskId": "t", "status": "working"}`)},
		}, "2"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFleet(t, bookings+hundred)
			f.converse(tc.exchanges)
			f.committed(tc.total)
		})
	}
}

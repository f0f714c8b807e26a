package ledgerd

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd/internal/charge"
)

func (h *harness) serve() *httptest.Server {
	server := httptest.NewUnstartedServer(h.Handler())
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetHTTP1(true)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	h.Cleanup(server.Close)
	return server
}

func TestJSONAndGRPC(t *testing.T) {
	h := newHarness(t, top(usd("10")))
	server := h.serve()
	reply := testenv.Agent{Client: server.Client()}.Send(http.MethodPost, server.URL+ledgerv1connect.LedgerServiceReserveProcedure,
		`{"id": "1", "agent": {"namespace": "ns", "serviceAccount": "a"},
		"effects": [{"valuations": [{"class": "pay", "values": [{"unit": "USD", "amount": "7.5"}]}]}]}`)
	if !strings.Contains(strings.ReplaceAll(reply.Body, " ", ""), `"admitted":true`) {
		t.Errorf("over JSON: %+v", reply)
	}

	conn, err := grpc.NewClient(server.Listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	testenv.Check(t, err)
	defer conn.Close()
	var resp ledgerv1.ReserveResponse
	testenv.Check(t, conn.Invoke(t.Context(), ledgerv1connect.LedgerServiceReserveProcedure, payment("a", "3"), &resp))
	if resp.Admitted || resp.Denial.Free != "2.5" {
		t.Errorf("over gRPC: %v", &resp)
	}
}

func TestIDs(t *testing.T) {
	h, first := newHarness(t, top(usd("10"))), payment("a", "4")
	h.expect(first, "admitted")
	h.apply(top("frozen: true, " + usd("10")))
	if resp := h.spend(first); !resp.Admitted || !resp.Repeat {
		t.Errorf("a repeat got %v", resp)
	}
	other := payment("a", "5")
	other.Id = first.Id
	if _, err := h.Reserve(t.Context(), other); connect.CodeOf(err) != connect.CodeAlreadyExists {
		t.Errorf("the same id with other content: %v", err)
	}

	h.apply(top(usd("10")))
	open := payment("a", "6")
	_, err := h.Reserve(t.Context(), open)
	testenv.Check(t, err)
	_, err = h.Cancel(t.Context(), &ledgerv1.CancelRequest{Id: open.Id, Agent: agent("thief")})
	testenv.Check(t, err)
	if got := h.sync("").Budgets[0].Limits[0]; got.Reserved != "6" || got.Committed != "4" {
		t.Errorf("after another agent's cancel: %v", got)
	}
}

func TestBadRequests(t *testing.T) {
	h := newHarness(t, top(usd("10")))
	head := h.sync("").Head.Position
	noID, wide := payment("a", "1"), payment("a", "1")
	noID.Id = ""
	for range charge.MaxEffects {
		wide.Effects = append(wide.Effects, wide.Effects[0])
	}
	for _, req := range []*ledgerv1.ReserveRequest{
		noID, wide, payment("", "1"), payment("a", "-5"), payment("a", "NaN"), payment("a", "9223372036854775808"),
		call(nil, valued("pay", "USD", "1")), call(agent("a")), call(agent("a"), valued("pay", "", "1")),
	} {
		if resp, err := h.Reserve(t.Context(), req); connect.CodeOf(err) != connect.CodeInvalidArgument {
			t.Errorf("%.200v got %v, %v", req, resp, err)
		}
	}
	if h.sync("").Head.Position != head {
		t.Error("bad requests, or a sync that changed nothing, were journaled")
	}
}

func TestWatchSendsEachChange(t *testing.T) {
	h := newHarness(t, testenv.Payments)
	server := h.serve()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	stream, err := ledgerv1connect.NewLedgerServiceClient(server.Client(), server.URL).WatchClasses(ctx, &ledgerv1.WatchClassesRequest{})
	testenv.Check(t, err)
	for _, want := range []int{2, 0} {
		for stream.Receive() && stream.Msg().Revision == "" {
			t.Log("heartbeat")
		}
		if stream.Err() != nil || len(stream.Msg().Classes) != want {
			t.Fatalf("got %v, %v; want %d classes", stream.Msg(), stream.Err(), want)
		}
		h.apply("")
	}
}

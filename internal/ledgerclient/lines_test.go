package ledgerclient

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/line"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd"
)

func startOneReplica(t *testing.T) (*replica, *Client) {
	r := startReplica(t, startLedger(t, ledgerd.Options{}).Handler())
	return r, newClient(t, Config{URL: r.URL})
}

func awaitWrites(t *testing.T, r *replica, want int64) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if got := r.writes.Load(); got < want {
			return fmt.Errorf("the replica has written %d times, want %d", got, want)
		}
		return nil
	})
}

func TestCallsInARowShareOneLine(t *testing.T) {
	r, client := startOneReplica(t)
	kept, released := payment("30"), payment("70")
	mustAdmit(t, client, kept)
	mustAdmit(t, client, released)
	denied, err := reserve(t, client, payment("1"))
	if err != nil || denied.Admitted || denied.Denial.GetFree() != "0" {
		t.Errorf("a call over the limit got %v, %v", denied, err)
	}
	_, err = client.Confirm(t.Context(), &ledgerv1.ConfirmRequest{Id: kept.Id, Agent: agent})
	testenv.Check(t, err)
	_, err = client.Cancel(t.Context(), &ledgerv1.CancelRequest{Id: released.Id, Agent: agent})
	testenv.Check(t, err)
	r.wantConnections(t, 1)
	testenv.AwaitSettled(t, client, "shop", "30")
}

func TestConcurrentCallsGetTheirOwnAnswersOnBoundedLines(t *testing.T) {
	r, client := startOneReplica(t)
	var calls sync.WaitGroup
	for i := range 8 * maxLines {
		calls.Go(func() {
			fits := i%2 == 0
			dollars := "101"
			if fits {
				dollars = "0.01"
			}
			resp, err := reserve(t, client, payment(dollars))
			if err != nil || resp.Admitted != fits {
				t.Errorf("a call of %s USD got %v, %v", dollars, resp, err)
			}
		})
	}
	calls.Wait()
	if got := r.accepted.Load(); got > maxLines {
		t.Errorf("the client opened %d lines, and may have %d", got, maxLines)
	}
}

func TestCallThatFindsEveryLineBusyEndsWithItsContext(t *testing.T) {
	r, client := startOneReplica(t)
	r.silent.Store(true)
	busy, release := context.WithCancel(t.Context())
	defer release()
	var calls sync.WaitGroup
	for range maxLines {
		calls.Go(func() { _, _ = client.Reserve(busy, payment("1")) })
	}
	awaitWrites(t, r, maxLines)
	r.silent.Store(false)

	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	_, err := client.Reserve(ctx, payment("1"))
	wantCode(t, err, connect.CodeUnavailable)
	r.wantConnections(t, maxLines)

	release()
	calls.Wait()
	mustAdmit(t, client, payment("1"))
}

func TestOldLinesAreReplaced(t *testing.T) {
	r, client := startOneReplica(t)
	mustAdmit(t, client, payment("1"))
	client.lines.idle[0].usedAt = time.Now().Add(-line.IdleFor - time.Second)
	mustAdmit(t, client, payment("1"))
	r.wantConnections(t, 2)
	client.lines.idle[0].openedAt = time.Now().Add(-lineLifetime - time.Second)
	mustAdmit(t, client, payment("1"))
	r.wantConnections(t, 3)
}

func TestRestartFailsOneCallHoweverManyLinesWereOpen(t *testing.T) {
	r, client := startOneReplica(t)
	for range 3 {
		conn, err := client.openLine(t.Context(), anyReplica)
		testenv.Check(t, err)
		client.lines.put(&pooledLine{Conn: conn, openedAt: time.Now(), usedAt: time.Now()})
	}
	r.disconnect()
	req := payment("1")
	_, err := reserve(t, client, req)
	wantCode(t, err, connect.CodeUnavailable)
	mustAdmit(t, client, req)
}

func TestAbandonedCallIsUnavailableAndCanBeRepeated(t *testing.T) {
	r, client := startOneReplica(t)
	mustAdmit(t, client, payment("1"))
	r.silent.Store(true)
	written := r.writes.Load()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	req := payment("99")
	result := make(chan error, 1)
	go func() {
		_, err := client.Reserve(ctx, req)
		result <- err
	}()
	awaitWrites(t, r, written+1)
	cancel()
	err := <-result
	wantCode(t, err, connect.CodeUnavailable)
	if !errors.Is(err, context.Canceled) || connect.IsWireError(err) {
		t.Errorf("the error %v must have the context's cause, and must not pass for the ledger's answer", err)
	}

	r.silent.Store(false)
	if resp := mustAdmit(t, client, req); !resp.Repeat {
		t.Errorf("the second attempt got %v, want a repeat of the first", resp)
	}
	r.wantConnections(t, 2)
}

func TestLedgerErrorsKeepTheirCodesAndTheLine(t *testing.T) {
	ledger := startLedger(t, ledgerd.Options{})
	r := startReplica(t, ledger.Handler())
	client := newClient(t, Config{URL: r.URL})
	wantSame := func(got, direct error, code connect.Code) {
		t.Helper()
		wantCode(t, got, code)
		if !connect.IsWireError(got) || got.Error() != direct.Error() {
			t.Errorf("the client returned %v, and the ledger %v", got, direct)
		}
	}

	malformed := payment("many")
	_, got := client.Reserve(t.Context(), malformed)
	_, direct := ledger.Reserve(t.Context(), malformed)
	wantSame(got, direct, connect.CodeInvalidArgument)

	unknown := &ledgerv1.ConfirmRequest{Id: "never-reserved", Agent: agent}
	_, got = client.Confirm(t.Context(), unknown)
	_, direct = ledger.Confirm(t.Context(), unknown)
	wantSame(got, direct, connect.CodeNotFound)

	_, got = client.Cancel(t.Context(), &ledgerv1.CancelRequest{})
	_, direct = ledger.Cancel(t.Context(), &ledgerv1.CancelRequest{})
	wantSame(got, direct, connect.CodeInvalidArgument)
	r.wantConnections(t, 1)
}

func TestOversizedCallIsRefusedWithoutBeingSent(t *testing.T) {
	r, client := startOneReplica(t)
	_, err := reserve(t, client, payment(strings.Repeat("1", line.MaxBytes)))
	wantCode(t, err, connect.CodeInvalidArgument)
	r.wantConnections(t, 0)
}

func TestServerThatIsNoLedgerIsUnavailable(t *testing.T) {
	r := startReplica(t, http.NotFoundHandler())
	_, err := reserve(t, newClient(t, Config{URL: r.URL}), payment("1"))
	wantCode(t, err, connect.CodeUnavailable)
	if !strings.Contains(err.Error(), "404") {
		t.Errorf("the error %v does not give the status", err)
	}
}

package ledgerd

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
)

func TestReplicas(t *testing.T) {
	server := testenv.StartPostgres(t)
	for name, test := range map[string]func(*testing.T, string){
		"share one budget":                        testReplicasShareABudget,
		"answer for a commit of unknown outcome":  testUnknownCommit,
		"wait for their own check of the history": testEachReplicaIsChecked,
		"notice a failover that lost a commit":    testLostCommit,
		"refuse a move that was overtaken":        testOvertakenMove,
	} {
		t.Run(name, func(t *testing.T) { test(t, server.NewDatabase(t)) })
	}
}

func testReplicasShareABudget(t *testing.T, dsn string) {
	replicas := newReplicas(t, 3, dsn, top(usd("100")))
	var admitted atomic.Int64
	var calls sync.WaitGroup
	for i := range 150 {
		calls.Go(func() {
			req := payment("a", "1")
			resp, err := replicas[i%3].Reserve(t.Context(), req)
			if resp.GetAdmitted() {
				admitted.Add(1)
				_, err = replicas[(i+1)%3].Confirm(t.Context(), &ledgerv1.ConfirmRequest{Id: req.Id, Agent: req.Agent})
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	calls.Wait()
	if admitted.Load() != 100 {
		t.Errorf("%d calls were admitted", admitted.Load())
	}
	for _, h := range replicas {
		testenv.AwaitSettled(t, h.Server, "ns", "100")
	}
}

func testUnknownCommit(t *testing.T, dsn string) {
	replicas, req := newReplicas(t, 2, dsn, top(usd("10"))), payment("a", "10")
	replicas[0].disk.failAfter.Store(true)
	if _, err := replicas[0].Reserve(t.Context(), req); connect.CodeOf(err) != connect.CodeUnavailable {
		t.Fatalf("a commit in doubt got %v", err)
	}
	if !replicas[1].spend(req).Repeat {
		t.Error("the other replica took the repeat for a new call")
	}
	testenv.AwaitSettled(t, replicas[0].Server, "ns", "10")
}

func testEachReplicaIsChecked(t *testing.T, dsn string) {
	replicas := newReplicas(t, 2, dsn, top(usd("10")))
	late := replicas[1]
	late.shut()
	late.open()
	witness := replicas[0].sync("").Head
	known, _ := late.GetLedger(t.Context(), nil)
	if _, err := late.Reserve(t.Context(), payment("a", "1")); !errors.Is(err, errStarting) || len(known.UncheckedTenants) != 1 {
		t.Fatalf("before its check: %v, %v", err, known)
	}
	for _, want := range []string{"admitted", "HistoryLost"} {
		_, err := late.CheckHistory(t.Context(), &ledgerv1.CheckHistoryRequest{Tenant: "ns", Witnesses: []*ledgerv1.Position{witness}})
		testenv.Check(t, err)
		late.expect(payment("a", "1"), want)
		replicas[0].expect(payment("a", "1"), want)
		witness.Position += 100
	}
}

// No status has witnessed the charge, so only the replica can know.
func testLostCommit(t *testing.T, dsn string) {
	h := newReplicas(t, 1, dsn, top(usd("10")))[0]
	before := h.sync("").Head
	h.expect(payment("a", "10"), "admitted")
	testenv.SQL(t, dsn, fmt.Sprintf(`update irbudget_journals set position = %d, hash = '\x%s' where name = 'ns';
		delete from irbudget_records where journal = 'ns' and position > %[1]d`, before.Position, before.Hash))
	testenv.Eventually(t, func() error {
		_, err := h.GetTenant(t.Context(), &ledgerv1.GetTenantRequest{Tenant: "ns"})
		return err
	})
	h.expect(payment("a", "1"), "HistoryLost")
	h.sync(h.sync("").Gap)
	h.expect(payment("a", "1"), "admitted")
}

// A former leader stalls with the accounts in hand, while the new one moves them and more is spent.
func testOvertakenMove(t *testing.T, dsn string) {
	replicas := newReplicas(t, 2, dsn, team(""))
	old, leader := replicas[0], replicas[1]
	old.expect(teamPayment("a", "4"), "admitted")
	moved := team("parent: {name: top, namespace: ns}, ")
	tenants, _, err := testenv.Policy(t, moved).Encode()
	testenv.Check(t, err)

	stalled, resume, result := make(chan struct{}), make(chan struct{}), make(chan error)
	old.disk.beforeTurn.Store(new(func(journal string) {
		if journal == "ns" && old.tenant("team").forest.Load().Budget("team", "top") == nil && old.disk.beforeTurn.Swap(nil) != nil {
			close(stalled)
			<-resume
		}
	}))
	go func() {
		_, err := old.SyncTenant(t.Context(), tenants["ns"])
		result <- err
	}()
	<-stalled
	leader.apply(moved)
	leader.expect(teamPayment("b", "6"), "admitted")
	close(resume)
	if !errors.Is(<-result, tenant.ErrOvertaken) {
		t.Error("the stale move went through")
	}
	leader.expect(teamPayment("c", "1"), "BudgetExceeded team/top")
}

package ledgerd

import (
	"os"
	"slices"
	"testing"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd/store"
)

// openDamaged opens a ledger that the release of format 2 left wrong. testdata/README.md says how.
func openDamaged(t *testing.T, name string, after time.Duration, yaml string) *harness {
	h := newHarness(t, "")
	h.shut()
	h.dir = t.TempDir()
	testenv.Check(t, os.CopyFS(h.dir, os.DirFS("testdata/damaged-"+name)))
	h.wait(after)
	h.open()
	h.apply(yaml)
	return h
}

func (h *harness) repair(req *ledgerv1.RepairRequest) *ledgerv1.RepairResponse {
	h.Helper()
	req.Namespace, req.User = "ns", "pat"
	resp, err := h.Repair(h.Context(), req)
	testenv.Check(h, err)
	return resp
}

func (h *harness) lastEvent(kind string) *ledgerv1.Event {
	h.Helper()
	events, _ := h.events(&ledgerv1.ListEventsRequest{Tenant: "ns", Filter: &ledgerv1.EventFilter{Kinds: []string{kind}}})
	if len(events) == 0 {
		h.Fatalf("the journal has no %s", kind)
	}
	return events[len(events)-1]
}

var damagedPolicy = top(usd("100")+", perAgent: {"+usd("70")+"}") + priced("order", tenthOrHalf, "")

func TestWrappedTotalIsReportedAndRepaired(t *testing.T) {
	h := openDamaged(t, "total", 31*time.Hour, damagedPolicy)
	h.expectFaults("TotalDamaged")
	h.expectCommitted("9000000000000")
	h.expect(payment("c", "60"), "BudgetExceeded ns/top")

	preview := h.repair(&ledgerv1.RepairRequest{Totals: true, DryRun: true})
	if got := preview.Accounts[0]; preview.AccountsChanged != 1 || got.Budget != "ns/top" || got.Before != "-35" || got.After != "5" {
		t.Errorf("the preview is %v", preview)
	}
	h.expectFaults("TotalDamaged")

	h.repair(&ledgerv1.RepairRequest{Totals: true})
	for _, reopen := range []func(){func() {}, h.crash, h.restart} {
		reopen()
		h.expectFaults()
		h.expectCommitted("5")
	}
	h.expect(payment("a", "70"), "admitted")
	h.expect(payment("b", "26"), "BudgetExceeded ns/top")
	if e := h.lastEvent("Repaired"); e.By != "pat" {
		t.Errorf("the journal has %v", e)
	}
	if again := h.repair(&ledgerv1.RepairRequest{Totals: true, Clock: true}); again.AccountsChanged != 0 || again.ClockMoved != nil {
		t.Errorf("a second repair gives %v", again)
	}
}

// Without the records, a repair can only take back the credit that had no charge at all.
func TestWrappedTotalIsMendedWhenItsRecordsArePruned(t *testing.T) {
	h := openDamaged(t, "total", 31*time.Hour, damagedPolicy)
	snapshot, err := h.disk.Snapshot(t.Context(), "ns")
	testenv.Check(t, err)
	h.spend(payment("c", "1"))
	testenv.Check(t, h.disk.Prune(t.Context(), "ns", store.Record{Head: snapshot.Head, Payload: snapshot.Payload}))
	h.repair(&ledgerv1.RepairRequest{Totals: true})
	h.expectFaults()
	h.expectCommitted("0")
}

func TestLedgerThatIsAheadOfTheClockIsReportedAndRepaired(t *testing.T) {
	h := openDamaged(t, "clock", time.Hour, damagedPolicy)
	h.expectFaults("ClockBehind")
	h.expectCommitted("30") // The jump emptied the window of the first 60.
	token := h.delegate(delegation("c", "", "1"), "")

	if moved := h.repair(&ledgerv1.RepairRequest{Clock: true}).ClockMoved.AsDuration(); moved > -99*year {
		t.Errorf("the time moved by %v", moved)
	}
	for _, reopen := range []func(){func() {}, h.crash, h.restart} {
		reopen()
		h.expectFaults()
		h.expectCommitted("90")
	}
	h.expect(payment("a", "11"), "BudgetExceeded ns/top")
	h.expect(paidBy(payment("c", "0"), "", token), "admitted")

	// The first charge has its true date, and the second that of the repair.
	h.wait(23*time.Hour + 30*time.Minute)
	h.expectCommitted("30")
	h.expect(paidBy(payment("c", "0"), "", token), "CapabilityInvalid")
	h.wait(time.Hour)
	h.expectCommitted("0")
}

func TestRepairAcceptsAClockThatIsRight(t *testing.T) {
	h := newHarness(t, top(usd("100")))
	h.expect(payment("a", "100"), "admitted")
	h.shut()
	h.wait(year)
	h.open()
	h.expectFaults("ClockAhead")
	h.repair(&ledgerv1.RepairRequest{Totals: true})
	h.expectCommitted("100")
	h.repair(&ledgerv1.RepairRequest{Clock: true})
	h.expectFaults()
	h.crash()
	h.expectFaults()
	h.expect(payment("a", "100"), "admitted")
}

func TestReplicasAgreeOnAJumpAndItsRepair(t *testing.T) {
	replicas := newReplicas(t, 2, testenv.StartPostgres(t).NewDatabase(t), top(usd("100")))
	first, second := replicas[0], replicas[1]
	second.sync("")
	first.expect(payment("a", "100"), "admitted")
	for _, by := range []time.Duration{-year, 2 * year} {
		first.jump(by)
		for _, h := range replicas {
			h.expect(payment("a", "1"), "BudgetExceeded ns/top")
		}
		second.repair(&ledgerv1.RepairRequest{Clock: true, Totals: true})
		for _, h := range slices.Backward(replicas) {
			h.expectFaults()
		}
	}
	first.expect(payment("a", "100"), "admitted")
}

// Format 2 did not store when a settlement raised a charge.
func TestWrongSettlementOfAnEarlierReleaseIsCorrected(t *testing.T) {
	h := openDamaged(t, "settlement", 27*time.Hour, damagedPolicy)
	h.expectCommitted("149997")
	h.settleRows(&ledgerv1.SettleRequest{Correction: "that was in yen"}, "ord-jp", "12")
	h.crash()
	h.expectCommitted("9")
}

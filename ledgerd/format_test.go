package ledgerd

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/go-logr/logr"
	"google.golang.org/protobuf/types/known/durationpb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd/store"
)

var writeFixtures = flag.Bool("write-fixtures", false, "add the fixtures of a new format version")

// fixtureChecks has what must hold of each format's fixtures, which never change once they are released.
var fixtureChecks = [store.FormatVersion]func(*harness){checkFormat1, checkFormat2, checkFormat3}

func TestStoredFormatsOpen(t *testing.T) {
	server := testenv.StartPostgres(t)
	if *writeFixtures {
		saveFixtures(t, server, writeEverything(t))
	}
	for i, check := range fixtureChecks {
		version := i + 1
		for kind, restore := range map[string]func(*harness){
			"Pebble": func(h *harness) {
				testenv.Check(h, os.CopyFS(h.dir, os.DirFS(fmt.Sprint("testdata/pebble-format-", version))))
			},
			"PostgreSQL": func(h *harness) {
				h.dsn = server.NewDatabase(h)
				testenv.SQL(h, h.dsn, string(fixture(h, "postgres-format-%d.sql", version)))
			},
			"backup": func(h *harness) {
				backup := bytes.NewReader(fixture(h, "backup-format-%d.gz", version))
				testenv.Check(h, store.RestorePebble(h.dir, store.ReadBackup(backup), logr.Discard()))
			},
		} {
			if kind == "backup" && version == 1 {
				continue // it had none
			}
			t.Run(fmt.Sprint(kind, " ", version), func(t *testing.T) {
				h := newHarness(t, "")
				h.shut()
				h.dir = t.TempDir()
				restore(h)
				h.wait(10 * time.Second)
				h.open()
				if _, err := store.Export(t.Context(), h.disk).Verify(); err != nil || h.published.Load().Classes.Class("pay") == nil {
					t.Fatalf("the chain gives %v, or the classes are lost", err)
				}
				check(h)
			})
		}
	}
}

func fixture(t testing.TB, name string, version int) []byte {
	content, err := os.ReadFile("testdata/" + fmt.Sprintf(name, version))
	testenv.Check(t, err)
	return content
}

func saveFixtures(t *testing.T, server *testenv.Postgres, dir string) {
	name := func(format string) string { return "testdata/" + fmt.Sprintf(format, store.FormatVersion) }
	testenv.Check(t, os.CopyFS(name("pebble-format-%d"), os.DirFS(dir)))
	st, err := store.OpenPebble(dir, logr.Discard())
	testenv.Check(t, err)
	var backup bytes.Buffer
	dsn := server.NewDatabase(t)
	testenv.Check(t, store.WriteBackup(&backup, store.Export(t.Context(), st)))
	testenv.Check(t, store.RestorePostgres(t.Context(), dsn, store.Export(t.Context(), st), logr.Discard()))
	testenv.Check(t, st.Close())
	database, schema, _ := strings.Cut(dsn, "&search_path=")
	dump, err := exec.Command("pg_dump", "--inserts", "--no-owner", "--schema", schema, database).Output()
	testenv.Check(t, err)
	dump = regexp.MustCompile(`(?m)^(--|SET |SELECT |CREATE SCHEMA |\\).*\n|^\n|`+schema+`\.`).ReplaceAll(dump, nil)
	testenv.Check(t, os.WriteFile(name("postgres-format-%d.sql"), dump, 0o644))
	testenv.Check(t, os.WriteFile(name("backup-format-%d.gz"), backup.Bytes(), 0o644))
}

func named(id string, req *ledgerv1.ReserveRequest) *ledgerv1.ReserveRequest {
	req.Id = id
	return req
}

func (h *harness) expectStored(reserved, committed string) *ledgerv1.Tenant {
	h.Helper()
	stored, err := h.GetTenant(h.Context(), &ledgerv1.GetTenantRequest{Tenant: "ns"})
	testenv.Check(h, err)
	if got := stored.Tenant.Budgets[0].Limits[0]; got.Committed != committed || got.Reserved != reserved {
		h.Fatalf("it opens with %v", got)
	}
	return stored.Tenant
}

// Format 1 has a snapshot, records after it and an open reservation.
func checkFormat1(h *harness) {
	h.expectStored("5", "27.5")
	h.apply(top(usd("100") + ", perAgent: {" + usd("30") + "}"))
	h.expect(payment("a", "3"), "BudgetExceeded ns/top")
	if !h.spend(named("left-open", payment("b", "5"))).Repeat {
		h.Error("the open reservation is lost")
	}
}

var format2Policy = top("allowChildrenFrom: {}, "+usd("1000")) + priced("order", tenthOrHalf, "correlation: metals") +
	child("small", "selector: {serviceAccounts: [small]}, escalation: {rate: {effects: 6, per: 1h, burst: 5}}, "+usd("0")) +
	approved("extra", "small", "10") +
	testenv.Budget("team", "top", "parent: {name: top, namespace: ns}, "+usd("10"))

func retried(id string) *ledgerv1.ReserveRequest {
	req := payment("a", "3")
	req.Retry = &ledgerv1.Retry{Key: bytes.Repeat([]byte(id), 32), Retention: durationpb.New(time.Hour)}
	return req
}

// writeEverything stores one of everything three times: in the base, in the snapshot, and in records after that.
func writeEverything(t *testing.T) (dir string) {
	h := newHarness(t, top(usd("1"))+testenv.Budget("team", "top", usd("10")))
	h.expect(teamPayment("a", "4"), "admitted")
	for _, by := range []time.Duration{-time.Hour, time.Hour} {
		h.jump(by)
		h.repair(&ledgerv1.RepairRequest{Clock: true})
	}
	h.apply(format2Policy)
	for _, n := range []string{"1", "2", "3"} {
		h.expect(payment("small", "2"), "admitted")
		h.expect(payment("small", "50"), "BudgetExceeded ns/small")
		h.spend(retried(n))
		h.spend(buy("order", "10"))
		paid, settled := named("paid"+n, payment("a", "20")), named("settled"+n, payment("a", "1"))
		open, delegated := named("open"+n, payment("a", "5")), delegation("a", "", "7")
		h.spendWithReceipt(paid)
		h.refund(paid, "1")
		h.spendWithReceipt(settled)
		h.settleAt(settled, "2")
		h.settleRows(&ledgerv1.SettleRequest{Correction: "a slip"}, settled.Id, "1.5")
		h.settleRows(&ledgerv1.SettleRequest{Correction: "no slip after all"}, settled.Id, "2")
		h.endUnknown(h.start(withKey("unknown"+n, teamPayment("a", "0"))))
		h.start(named("retry"+n, withKey("unknown"+n, teamPayment("a", "0"))))
		delegated.Token = strings.Repeat(n, 32)
		h.delegate(delegated, "")
		_, errHold := h.Hold(t.Context(), &ledgerv1.HoldRequest{Id: "hold" + n, Agent: agent("a"), Effects: payment("a", "1").Effects})
		_, errOpen := h.Reserve(t.Context(), open)
		_, err := h.Report(
			t.Context(),
			&ledgerv1.ReportRequest{
				Id:       "report" + n,
				Agent:    agent("a"),
				Refusals: []*ledgerv1.Refusal{{Code: "Unclassified", Host: "x.test:443", Count: 1}},
			},
		)
		testenv.Check(t, errors.Join(errHold, errOpen, err))
		switch n {
		case "1":
			_, err := h.pruneWhile(
				t.Context(),
				store.Journal{Name: "ns", Head: store.Head{Position: h.sync("").Head.Position}},
				func(store.Head, store.Record) bool { return true },
			)
			testenv.Check(t, err)
		case "2":
			h.shut()
			h.open()
			h.disk.noSnapshots.Store(true)
			h.apply(format2Policy)
		}
	}
	h.shut()
	dir, h.dir = h.dir, t.TempDir()
	h.open()
	return dir
}

func checkFormat2(h *harness) {
	stored := h.expectStored("39", "93")
	if len(stored.Exceptions) != 2 || len(stored.Correlations) == 0 || stored.Budgets[0].Limits[0].Stressed != "15" ||
		stored.Budgets[1].Limits[0].Approved != "6" {
		h.Fatalf("it opens with %v", stored)
	}
	h.apply(format2Policy)
	h.expect(teamPayment("a", "7"), "BudgetExceeded team/top")
	for _, n := range []string{"1", "2", "3"} {
		h.refund(named("paid"+n, payment("a", "20")), "19")
		h.expect(paidBy(payment("small", "7"), "", strings.Repeat(n, 32)), "admitted")
		_, err := h.Release(h.Context(), &ledgerv1.ReleaseRequest{Id: "hold" + n, Agent: agent("a")})
		if err != nil || !h.spend(retried(n)).Retried || !h.spend(named("open"+n, payment("a", "5"))).Repeat {
			h.Errorf("a hold (%v), a retry or a reservation of part %s is lost", err, n)
		}
	}
	h.expectStored("0", "72")
}

// Format 3 adds owners, corrections, retries that reopen a charge, and a repaired clock.
func checkFormat3(h *harness) {
	checkFormat2(h)
	h.expectFaults()
	for _, n := range []string{"1", "2", "3"} {
		h.settleRows(&ledgerv1.SettleRequest{Correction: "nothing was lost"}, "settled"+n, "0")
		h.cancel(named("retry"+n, teamPayment("a", "0")))
		if !h.spend(withKey("unknown"+n, teamPayment("a", "0"))).Retried {
			h.Errorf("the retry key of part %s is lost", n)
		}
	}
	h.expectStored("0", "66")
}

package ledgerd

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"testing"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/rig"
	"irbudget.dev/irbudget/ledgerd/store"
)

var writeFixture = flag.Bool("write-fixture", false, "add the fixture of a new format version")

var fixturePolicy = top(usd("100") + ", perAgent: {" + usd("30") + "}")

// TestStoredFormatsOpen reads a store of every format, each with a snapshot, records
// after it and an open reservation. A fixture never changes once it is released.
func TestStoredFormatsOpen(t *testing.T) {
	fixture := func(version int) string { return fmt.Sprint("testdata/pebble-format-", version) }
	open := payment("b", "5")
	open.Id = "left-open"
	if *writeFixture {
		h := newHarness(t, fixturePolicy)
		h.expect(payment("a", "20"), "admitted")
		h.shut()
		h.open()
		h.disk.noSnapshots.Store(true)
		h.apply(fixturePolicy)
		h.expect(payment("a", "7.5"), "admitted")
		h.expect(payment("a", "3"), "BudgetExceeded ns/top")
		_, err := h.Reserve(t.Context(), open)
		h.shut()
		rig.Check(t, errors.Join(err, os.CopyFS(fixture(store.FormatVersion), os.DirFS(h.dir))))
	}
	opens := func(t *testing.T, version int, restore func(h *harness)) {
		h := newHarness(t, "")
		h.shut()
		restore(h)
		h.wait(time.Minute)
		h.open()
		stored, err := h.GetTenant(t.Context(), &ledgerv1.GetTenantRequest{Tenant: "ns"})
		rig.Check(t, err)
		if got := stored.Tenant.Budgets[0].Limits[0]; got.Committed != "27.5" || got.Reserved != "5" || h.published.Load().classes.Class("pay") == nil {
			t.Fatalf("format %d opens with %v", version, got)
		}
		h.apply(fixturePolicy)
		h.expect(payment("a", "3"), "BudgetExceeded ns/top")
		if !h.spend(open).Repeat {
			t.Errorf("format %d lost the open reservation", version)
		}
	}
	for version := 1; version <= store.FormatVersion; version++ {
		t.Run(fmt.Sprint("Pebble ", version), func(t *testing.T) {
			opens(t, version, func(h *harness) {
				h.dir = t.TempDir()
				rig.Check(t, os.CopyFS(h.dir, os.DirFS(fixture(version))))
			})
		})
		// The fixture is pg_dump --inserts of a copy of Pebble's.
		t.Run(fmt.Sprint("PostgreSQL ", version), func(t *testing.T) {
			dump, err := os.ReadFile(fmt.Sprintf("testdata/postgres-format-%d.sql", version))
			rig.Check(t, err)
			dsn := rig.StartPostgres(t).NewDatabase(t)
			rig.SQL(t, dsn, string(dump))
			opens(t, version, func(h *harness) { h.dsn = dsn })
		})
	}
}

package testenv

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
)

// AwaitSettled waits until the tenant has no open reservation, and then checks
// what the first limit of its first budget has committed.
func AwaitSettled(t testing.TB, ledger ledgerv1connect.StatusServiceClient, tenant, committed string) {
	t.Helper()
	var resp *ledgerv1.GetTenantResponse
	Eventually(t, func() (err error) {
		resp, err = ledger.GetTenant(t.Context(), &ledgerv1.GetTenantRequest{Tenant: tenant})
		if err == nil && resp.Tenant.OpenReservations > 0 {
			err = fmt.Errorf("%d reservations are open", resp.Tenant.OpenReservations)
		}
		return err
	})
	if got := resp.Tenant.Budgets[0].Limits[0]; got.Committed != committed || got.Reserved != "0" {
		t.Fatalf("the balance is %v, want %s committed", got, committed)
	}
}

// BuildReplica returns a function that starts test/replica, with a folder or else a DSN.
func BuildReplica(t testing.TB) func(address, folder, dsn string) *Process {
	program := filepath.Join(Build(t, "../test/replica"), "replica")
	return func(address, folder, dsn string) *Process {
		cmd := exec.Command(program, address, folder)
		cmd.Env = []string{"IRBUDGET_POSTGRES_DSN=" + dsn}
		p := StartCommand(t, cmd)
		p.Await(t, "Serving")
		return p
	}
}

package testenv

import (
	"os"
	"path/filepath"
	"testing"
)

// CopyDamagedLedger fills dir with a ledger of the tenant ns that an earlier release left wrong.
// ledgerd/testdata/README.md names the kinds of damage.
func CopyDamagedLedger(t testing.TB, damage, dir string) {
	t.Helper()
	Check(t, os.CopyFS(dir, os.DirFS(filepath.Join(Root(t), "ledgerd/testdata/damaged-"+damage))))
}

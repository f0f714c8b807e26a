package ledgerd

import (
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/rig"
)

// BenchmarkDurableReserve reserves over loopback HTTP on one tenant with a
// three-level path. Its baseline, x-floor, is what each reserve would cost alone
// at the least: one sync of a preallocated file, and an empty call.
func BenchmarkDurableReserve(b *testing.B) {
	for _, clients := range []int{1, 64} {
		b.Run(fmt.Sprint("clients=", clients), func(b *testing.B) {
			h := newHarness(b, top(usd("1000M"))+child("workflow", usd("1000M")+", perAgent: {"+usd("1000M")+"}"))
			ledger, err := ledgerclient.New(ledgerclient.Config{URL: h.serve().URL})
			rig.Check(b, err)
			floor := floorPerCall(b, ledger)
			var sent atomic.Int64
			var running sync.WaitGroup
			b.ResetTimer()
			for i := range clients {
				running.Go(func() {
					for account := fmt.Sprint("agent-", i); sent.Add(1) <= int64(b.N); {
						if resp, err := ledger.Reserve(b.Context(), payment(account, "1")); !resp.GetAdmitted() {
							b.Error(resp, err)
							return
						}
					}
				})
			}
			running.Wait()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "reserves/s")
			b.ReportMetric(float64(b.N)/float64(h.disk.records.Load()), "reserves/sync")
			b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(floor), "x-floor")
		})
	}
}

func floorPerCall(b *testing.B, ledger *ledgerclient.Client) time.Duration {
	const calls = 500
	file, err := vfs.Default.Create(filepath.Join(b.TempDir(), "log"), vfs.WriteCategoryUnspecified)
	rig.Check(b, err)
	defer file.Close()
	record := make([]byte, 256)
	_, err = file.Write(make([]byte, calls*len(record)))
	rig.Check(b, errors.Join(err, file.Sync()))
	start := time.Now()
	for i := range calls {
		_, errCall := ledger.GetLedger(b.Context(), &ledgerv1.GetLedgerRequest{})
		_, errWrite := file.WriteAt(record, int64(i*len(record)))
		rig.Check(b, errors.Join(errCall, errWrite, file.SyncData()))
	}
	return time.Since(start) / calls
}

package ledgerd

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd/internal/commitlog"
	"irbudget.dev/irbudget/ledgerd/store"
)

// TestFaultsLoseNothingAndOverdrawNothing repeats each operation, as a sidecar
// would, through failed writes, lost replies and crashes. A counter is the twin.
func TestFaultsLoseNothingAndOverdrawNothing(t *testing.T) {
	testenv.SkipIfShort(t, "several seconds")
	for seed := range uint64(6) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			const limit = 400
			h, random, used := newHarness(t, top(usd("400"))+child("workflow", usd("1k"))), rand.New(rand.NewPCG(seed, 3)), 0
			persist := func(op func() error) {
				fault := random.IntN(12)
				h.disk.failBefore.Store(fault == 0)
				h.disk.failAfter.Store(fault == 1)
				err := op()
				if fault < 2 && connect.CodeOf(err) != connect.CodeUnavailable {
					t.Fatalf("a failed write was answered with %v", err)
				}
				if fault == 2 {
					h.crash()
				}
				if fault < 4 {
					err = op()
				}
				testenv.Check(t, err)
			}
			for range 100 {
				value := random.IntN(20)
				req, resp := payment("a", strconv.Itoa(value)), &ledgerv1.ReserveResponse{}
				persist(func() (err error) { resp, err = h.Reserve(t.Context(), req); return err })
				if resp.Admitted != (used+value <= limit) {
					t.Fatalf("with %d used, a call of %d got %v", used, value, resp)
				}
				if resp.Admitted && random.IntN(3) == 0 {
					persist(func() error {
						_, err := h.Cancel(t.Context(), &ledgerv1.CancelRequest{Id: req.Id, Agent: req.Agent})
						return err
					})
				} else if resp.Admitted {
					used += value
					persist(func() error {
						_, err := h.Confirm(t.Context(), &ledgerv1.ConfirmRequest{Id: req.Id, Agent: req.Agent})
						return err
					})
				}
				for _, budget := range h.sync("").Budgets {
					if got := budget.Limits[0]; got.Committed != strconv.Itoa(used) || got.Reserved != "0" {
						t.Fatalf("%s has %v, want %d committed", budget.Name, got, used)
					}
				}
			}
			if snapshot, err := h.disk.Snapshot(t.Context(), "ns"); snapshot.Position == 0 || used < limit-20 {
				t.Errorf("the run made no snapshot (%v), or used only %d", err, used)
			}
		})
	}
}

func TestFailedWriteLeavesMemoryMatchingTheDisk(t *testing.T) {
	h := newHarness(t, top(usd("10")))
	h.disk.failBefore.Store(true)
	if resp, err := h.Reserve(t.Context(), payment("a", "10")); err == nil {
		t.Fatalf("a call that is not on disk got %v", resp)
	}
	h.expect(payment("a", "10"), "admitted")
}

func TestCallsThatWaitShareOneWriteAndTheQueueIsBounded(t *testing.T) {
	h := newHarness(t, top(usd("1M"))+testenv.Budget("team", "top", usd("1")))
	var calls sync.WaitGroup
	reserve := func() {
		if resp, err := h.Reserve(t.Context(), payment("a", "1")); !resp.GetAdmitted() {
			t.Errorf("got %v, %v", resp, err)
		}
	}
	stalled, resume := make(chan struct{}), make(chan struct{})
	h.disk.beforeWrite.Store(new(func() { close(stalled); <-resume }))
	before := h.disk.records.Load()
	calls.Go(reserve)
	<-stalled
	for range commitlog.MaxQueue {
		calls.Go(reserve)
	}
	for h.tenant("ns").Waiting() < commitlog.MaxQueue {
		time.Sleep(time.Millisecond)
	}
	if _, err := h.Reserve(t.Context(), payment("a", "1")); connect.CodeOf(err) != connect.CodeResourceExhausted {
		t.Errorf("past the queue's limit: %v", err)
	}
	h.expect(teamPayment("a", "1"), "admitted") // another tenant is not held up
	before += 2
	close(resume)
	calls.Wait()
	if writes := h.disk.records.Load() - before; writes != 1+commitlog.MaxQueue/commitlog.MaxBatch {
		t.Errorf("%d calls took %d writes", 1+commitlog.MaxQueue, writes)
	}
}

func TestAbandonedReservationKeepsItsCharge(t *testing.T) {
	h, req := newHarness(t, top(usd("10"))), payment("a", "7")
	_, err := h.Reserve(t.Context(), req)
	testenv.Check(t, err)
	h.wait(DefaultReservationTimeout)
	h.crash()
	if got := h.sync(""); got.OpenReservations != 1 || got.Budgets[0].Limits[0].Reserved != "7" {
		t.Errorf("before the timeout: %v", got)
	}
	h.wait(time.Second)
	_, errCancel := h.Cancel(t.Context(), &ledgerv1.CancelRequest{Id: req.Id, Agent: req.Agent})
	if connect.CodeOf(errCancel) != connect.CodeFailedPrecondition {
		t.Errorf("a late cancel: %v", errCancel)
	}
	testenv.AwaitSettled(t, h.Server, "ns", "7")
}

func TestUnusableSnapshotFallsBackToTheJournal(t *testing.T) {
	h := newHarness(t, top(usd("10")))
	h.expect(payment("a", "4"), "admitted")
	testenv.Check(t, h.disk.SaveSnapshot(t.Context(), "ns", store.Record{Payload: []byte("not protobuf")}))
	h.crash()
	testenv.AwaitSettled(t, h.Server, "ns", "4")
}

func TestLostHistory(t *testing.T) {
	for _, loss := range []string{"a lost volume", "an old backup", "an old backup that has grown"} {
		t.Run(loss, func(t *testing.T) {
			h := newHarness(t, top(usd("10")))
			h.shut()
			backup := filepath.Join(t.TempDir(), "backup")
			if loss != "a lost volume" {
				testenv.Check(t, os.CopyFS(backup, os.DirFS(h.dir)))
			}
			h.open()
			if gap := h.sync("").Gap; gap != "" {
				t.Fatal("a restart opened a gap")
			}
			h.expect(payment("a", "10"), "admitted")
			witness := h.sync("").Head

			h.shut()
			h.dir = backup
			h.open()
			if resp, err := h.Reserve(t.Context(), payment("a", "1")); connect.CodeOf(err) != connect.CodeUnavailable {
				t.Fatalf("before its history was checked, the ledger answered %v, %v", resp, err)
			}
			for i := 0; i < 5 && loss == "an old backup that has grown"; i++ {
				_, err := h.Cancel(t.Context(), &ledgerv1.CancelRequest{Id: fmt.Sprint(i), Agent: agent("a")})
				testenv.Check(t, err)
			}
			gap := h.sync("", witness).Gap
			h.expect(payment("a", "1"), "HistoryLost")

			// Neither losing the witness, a restart nor another token closes it.
			h.crash()
			h.sync("gap-other")
			h.expect(payment("a", "1"), "HistoryLost")

			h.sync(gap, witness)
			h.crash()
			h.sync("", witness)
			h.expect(payment("a", "1"), "admitted")
		})
	}
}

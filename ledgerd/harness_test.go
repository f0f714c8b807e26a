package ledgerd

import (
	"context"
	"crypto/rand"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd/store"
)

// harness is a server on a real store, with a clock and faults that the test controls.
type harness struct {
	testing.TB
	*Server
	// dsn, if set, is used in place of dir.
	dir, dsn string
	disk     *faultyStore
	// clock is the true time, and jumped how far the store's clock is ahead of it.
	clock, jumped *atomic.Int64
	yaml          string
}

func newHarness(t testing.TB, yaml string) *harness {
	h := &harness{TB: t, dir: t.TempDir(), yaml: yaml, clock: new(atomic.Int64), jumped: new(atomic.Int64)}
	h.clock.Store(time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC).UnixNano())
	h.open()
	t.Cleanup(h.shut)
	h.apply(yaml)
	return h
}

// newReplicas returns n servers on one database, with one clock. Only the first has been synced.
func newReplicas(t testing.TB, n int, dsn, yaml string) (all []*harness) {
	clock, jumped := new(atomic.Int64), new(atomic.Int64)
	clock.Store(time.Now().UnixNano())
	for range n {
		h := &harness{TB: t, dsn: dsn, yaml: yaml, clock: clock, jumped: jumped}
		h.open()
		t.Cleanup(h.shut)
		all = append(all, h)
	}
	all[0].apply(yaml)
	for _, h := range all {
		testenv.Eventually(t, func() error {
			if h.published.Load().Classes == nil || h.tenant("ns") == nil {
				return errors.New("a replica has not found the policy")
			}
			return nil
		})
	}
	return all
}

func (h *harness) open() {
	var st store.Store
	var err error
	if h.dsn == "" {
		st, err = store.OpenPebble(h.dir, logr.Discard())
	} else {
		st, err = store.OpenPostgres(h.Context(), h.dsn, logr.Discard())
	}
	testenv.Check(h, err)
	h.disk = &faultyStore{Store: st}
	h.Server, err = Open(h.Context(), h.disk, Options{
		now:           func() time.Time { return time.Unix(0, h.clock.Load()+h.jumped.Load()) },
		steady:        func() time.Duration { return time.Duration(h.clock.Load()) },
		snapshotBytes: 2000, Replicated: h.dsn != "",
	})
	testenv.Check(h, err)
}

func (h *harness) shut() {
	h.Close()
	testenv.Check(h, h.disk.Close())
}

// crash restarts without the snapshot that a clean stop would save.
func (h *harness) crash() {
	h.disk.noSnapshots.Store(true)
	h.shut()
	h.open()
	h.apply(h.yaml)
}

// jump sets the store's clock forward or back, while no time passes.
func (h *harness) jump(d time.Duration) { h.jumped.Add(int64(d)) }

// restart stops cleanly, so the next start reads a snapshot.
func (h *harness) restart() {
	h.shut()
	h.open()
	h.apply(h.yaml)
}

func (h *harness) wait(d time.Duration) { h.clock.Add(int64(d)) }

func (h *harness) apply(yaml string) {
	h.Helper()
	h.yaml = yaml
	h.sync("")
}

// sync does not validate the policy, as if the webhook had been bypassed. It returns the tenant ns.
func (h *harness) sync(acceptGap string, witnesses ...*ledgerv1.Position) *ledgerv1.Tenant {
	h.Helper()
	tenants, classes, err := testenv.Unchecked(h.yaml).Encode()
	testenv.Check(h, err)
	for name, tenant := range tenants {
		if name != "ns" {
			_, err := h.SyncTenant(h.Context(), tenant)
			testenv.Check(h, err)
		}
	}
	_, errClasses := h.SyncClasses(h.Context(), &ledgerv1.SyncClassesRequest{Classes: classes})
	resp, err := h.SyncTenant(
		h.Context(),
		&ledgerv1.SyncTenantRequest{
			Tenant:     "ns",
			Budgets:    tenants["ns"].GetBudgets(),
			Exceptions: tenants["ns"].GetExceptions(),
			AcceptGap:  acceptGap,
			Witnesses:  witnesses,
		},
	)
	testenv.Check(h, errors.Join(errClasses, err))
	return resp.Tenant
}

func agent(account string) *ledgerv1.Agent {
	return &ledgerv1.Agent{Namespace: "ns", ServiceAccount: account}
}

func valued(class string, unitsAndValues ...string) *ledgerv1.Valuation {
	v := &ledgerv1.Valuation{Class: class}
	for i := 0; i < len(unitsAndValues); i += 2 {
		v.Values = append(v.Values, &ledgerv1.Quantity{Unit: unitsAndValues[i], Amount: unitsAndValues[i+1]})
	}
	return v
}

func call(who *ledgerv1.Agent, valuations ...*ledgerv1.Valuation) *ledgerv1.ReserveRequest {
	return &ledgerv1.ReserveRequest{Id: rand.Text(), Agent: who, Effects: []*ledgerv1.Effect{{Valuations: valuations}}}
}

func payment(account, dollars string) *ledgerv1.ReserveRequest {
	return call(agent(account), valued("pay", "USD", dollars))
}

// spend reserves, and confirms what is admitted.
func (h *harness) spend(req *ledgerv1.ReserveRequest) *ledgerv1.ReserveResponse {
	h.Helper()
	resp, err := h.Reserve(h.Context(), req)
	if err == nil && resp.Admitted {
		_, err = h.Confirm(h.Context(), &ledgerv1.ConfirmRequest{Id: req.Id, Agent: req.Agent})
	}
	testenv.Check(h, err)
	return resp
}

// expect takes "admitted", "observed CODE BUDGET" or "CODE BUDGET".
func (h *harness) expect(req *ledgerv1.ReserveRequest, want string) {
	h.Helper()
	resp := h.spend(req)
	got := resp.Denial.GetCode()
	if budget := resp.Denial.GetBudget(); budget != "" {
		got += " " + budget
	}
	if resp.Admitted && got == "" {
		got = "admitted"
	} else if resp.Admitted {
		got = "observed " + got
	}
	if got != want {
		h.Fatalf("got %s, want %s\n%v", got, want, resp)
	}
}

// faultyStore fails the next record, either before or after it reaches the disk.
type faultyStore struct {
	store.Store
	failBefore, failAfter, noSnapshots atomic.Bool
	records                            atomic.Int64
	// beforeWrite, if set, runs once a batch has been decided.
	beforeWrite atomic.Pointer[func()]
	beforeTurn  atomic.Pointer[func(journal string)]
}

var errDisk = errors.New("no space left on device")

type faultyTurn struct {
	store.Turn
	disk  *faultyStore
	wrote bool
}

func (t *faultyTurn) Decide(now time.Time) ([]byte, error) {
	payload, err := t.Turn.Decide(now)
	t.wrote = payload != nil
	if !t.wrote {
		return nil, err
	}
	if hook := t.disk.beforeWrite.Swap(nil); hook != nil {
		(*hook)()
	}
	if t.disk.failBefore.Swap(false) {
		return nil, errDisk
	}
	t.disk.records.Add(1)
	return payload, err
}

func (s *faultyStore) Append(ctx context.Context, journal string, after store.Head, turn store.Turn) (store.Head, error) {
	if hook := s.beforeTurn.Load(); hook != nil {
		(*hook)(journal)
	}
	faulty := &faultyTurn{Turn: turn, disk: s}
	head, err := s.Store.Append(ctx, journal, after, faulty)
	if err == nil && faulty.wrote && s.failAfter.Swap(false) {
		return after, errDisk
	}
	return head, err
}

func (s *faultyStore) SaveSnapshot(ctx context.Context, journal string, snapshot store.Record) error {
	if s.noSnapshots.Load() {
		return errDisk
	}
	return s.Store.SaveSnapshot(ctx, journal, snapshot)
}

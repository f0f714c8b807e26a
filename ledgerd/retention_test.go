package ledgerd

import (
	"testing"
	"time"

	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd/store"
)

const day = 24 * time.Hour

func TestPruningByAgeKeepsBalancesAndTheChain(t *testing.T) {
	h := newHarness(t, top("limits: [{unit: USD, amount: 100, lifetime: true}]"))
	witness, open := h.sync("").Head, payment("b", "5")
	for range 20 {
		h.expect(payment("a", "2"), "admitted")
		h.wait(day)
	}
	_, err := h.Reserve(t.Context(), open)
	testenv.Check(t, err)
	h.options.Retention.Age = 7*day + time.Hour
	testenv.Check(t, h.prune(t.Context()))
	records, err := h.disk.Records(t.Context(), "ns", 0, 100)
	testenv.Check(t, err)
	if len(records) != 2*7+1 {
		t.Errorf("%d records are left of seven days", len(records))
	}
	if _, err := store.Export(t.Context(), h.disk).Verify(); err != nil {
		t.Error(err)
	}

	// The base is enough, even without the snapshot.
	h.disk.noSnapshots.Store(true)
	testenv.Check(t, h.disk.Store.SaveSnapshot(t.Context(), "ns", store.Record{Payload: []byte("not protobuf")}))
	h.crash()
	if gap := h.sync("", witness).Gap; gap != "" || !h.spend(open).Repeat {
		t.Errorf("a pruned witness opened the gap %q, or the reservation is lost", gap)
	}
	testenv.AwaitSettled(t, h.Server, "ns", "45")
}

func TestPruningBySizeTakesFromTheLargest(t *testing.T) {
	testenv.SkipIfShort(t, "several seconds")
	replicas := newReplicas(t, 2, testenv.StartPostgres(t).NewDatabase(t), top(usd("1k"))+testenv.Budget("team", "top", usd("1")))
	h := replicas[0]
	h.expect(teamPayment("a", "1"), "admitted")
	for range 200 {
		h.expect(payment("a", "1"), "admitted")
	}
	h.options.Retention.Bytes = 20_000
	testenv.Check(t, h.prune(t.Context()))
	size, errSize := h.disk.Size(t.Context(), "ns")
	base, err := h.disk.Base(t.Context(), "team")
	if size > 20_000 || size < 15_000 || base.Position > 0 || errSize != nil || err != nil {
		t.Errorf("the large journal has %d bytes (%v), and the small one starts at %d (%v)", size, errSize, base.Position, err)
	}
	testenv.AwaitSettled(t, replicas[1].Server, "ns", "200")
}

package ledgerd

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/surge"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

func (t *tenant) snapshot() ([]byte, error) {
	accounts, err := t.ledger.Snapshot()
	if err != nil {
		return nil, err
	}
	stored := &journalv1.TenantSnapshot{
		Ledger: accounts, Budgets: t.budgets, Gap: t.gap, Forgiven: t.forgiven, Refusals: t.refusals,
		Exceptions: t.storeExceptions(), Buckets: slices.Collect(maps.Values(t.buckets)), Holds: slices.Collect(maps.Values(t.holds)),
		Capabilities: t.capabilities.all, Frozen: slices.Collect(maps.Keys(t.frozen)), HoldBacks: slices.Collect(maps.Values(t.holdBacks.byKey)),
		Fences: slices.Collect(maps.Values(t.fences)), Clock: t.clock,
	}
	for _, d := range t.detectors {
		stored.Detectors = append(stored.Detectors, d.Detector)
	}
	for _, b := range t.backtests {
		stored.Backtests = append(stored.Backtests, b.Backtest)
	}
	return proto.Marshal(stored)
}

func (t *tenant) storeExceptions() (states []*journalv1.ExceptionState) {
	for _, id := range slices.Sorted(maps.Keys(t.exceptions)) {
		states = append(states, t.exceptions[id].ExceptionState)
	}
	return states
}

func (s *Server) restoreTenant(snapshot []byte) (*tenant, error) {
	var stored journalv1.TenantSnapshot
	if err := proto.Unmarshal(snapshot, &stored); err != nil {
		return nil, err
	}
	accounts, err := ledger.Restore(stored.Ledger)
	if err != nil {
		return nil, err
	}
	t := &tenant{
		server: s, ledger: accounts, gap: stored.Gap, forgiven: stored.Forgiven, refusals: stored.Refusals,
		clock: cmp.Or(stored.Clock, &journalv1.Clock{}), current: map[string]*exception{},
		exceptions: map[string]*exception{}, buckets: map[string]*journalv1.Bucket{}, holds: map[ledger.Key]*journalv1.Hold{},
		capabilities: capabilities{byID: map[string]*journalv1.Capability{}}, frozen: map[string]bool{}, fences: map[string]*journalv1.Fence{},
		detectors: map[string]surge.Detector{}, holdBacks: holdBacks{byKey: map[string]*journalv1.HoldBack{}}, backtests: map[backtestKey]*backtest{},
	}
	t.setBudgets(stored.Budgets)
	for _, state := range stored.Exceptions {
		t.setException(state)
	}
	for _, bucket := range stored.Buckets {
		t.buckets[bucket.Budget] = bucket
	}
	for _, hold := range stored.Holds {
		if len(hold.Key) != len(ledger.Key{}) {
			return nil, errors.New("a hold has a malformed key")
		}
		t.holds[ledger.Key(hold.Key)] = hold
	}
	for _, c := range stored.Capabilities {
		t.addCapability(c)
	}
	for _, budget := range stored.Frozen {
		t.frozen[budget] = true
	}
	for _, f := range stored.Fences {
		t.fences[f.Namespace] = f
	}
	for _, d := range stored.Detectors {
		t.detectors[d.Name] = surge.Detector{Detector: d}
	}
	for _, h := range stored.HoldBacks {
		t.holdBacks.add(h)
	}
	for _, b := range stored.Backtests {
		t.addBacktest(b)
	}
	return t, nil
}

package tenant

import (
	"cmp"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/surge"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// Snapshot encodes the whole state.
func (t *Tenant) Snapshot() ([]byte, error) {
	accounts, err := t.ledger.Snapshot()
	if err != nil {
		return nil, err
	}
	stored := &journalv1.TenantSnapshot{
		Ledger:             accounts,
		Clock:              t.clock,
		LastEntryUnixNanos: t.lastEntryAt,
		Budgets:            t.budgets,
		Frozen:             slices.Collect(maps.Keys(t.frozen)),
		Fences:             slices.Collect(maps.Values(t.fences)),
		Gap:                t.gap,
		Forgiven:           t.forgiven,
		Exceptions:         t.exceptions.states(),
		Buckets:            slices.Collect(maps.Values(t.exceptions.buckets)),
		Capabilities:       t.capabilities.all,
		Holds:              slices.Collect(maps.Values(t.holds)),
		HoldBacks:          slices.Collect(maps.Values(t.holdBacks.byKey)),
		Refusals:           t.refusals,
	}
	for _, d := range t.detectors.byName {
		stored.Detectors = append(stored.Detectors, d.Detector)
	}
	for _, b := range t.backtests {
		stored.Backtests = append(stored.Backtests, b.Backtest)
	}
	return proto.Marshal(stored)
}

// Restore decodes a snapshot. An empty one gives a new tenant.
func Restore(snapshot []byte, config Config) (*Tenant, error) {
	var stored journalv1.TenantSnapshot
	if err := proto.Unmarshal(snapshot, &stored); err != nil {
		return nil, err
	}
	accounts, err := ledger.Restore(stored.Ledger)
	if err != nil {
		return nil, err
	}
	config.Capacity = cmp.Or(config.Capacity, DefaultCapacity)
	accounts.Remember(config.Capacity.Receipts)

	t := &Tenant{
		config:       config,
		ledger:       accounts,
		clock:        cmp.Or(stored.Clock, &journalv1.Clock{}),
		lastEntryAt:  cmp.Or(stored.LastEntryUnixNanos, accounts.Now().UnixNano()),
		frozen:       map[string]bool{},
		fences:       map[string]*journalv1.Fence{},
		gap:          stored.Gap,
		forgiven:     stored.Forgiven,
		exceptions:   newExceptions(),
		capabilities: capabilities{byID: map[string]*journalv1.Capability{}},
		holds:        holds{},
		holdBacks:    newHoldBacks(),
		detectors:    detectors{byName: map[string]surge.Detector{}, lag: config.DetectorLag},
		backtests:    backtests{},
		refusals:     stored.Refusals,
	}
	t.setBudgets(stored.Budgets)
	return t, t.restoreTables(&stored)
}

func (t *Tenant) restoreTables(stored *journalv1.TenantSnapshot) error {
	for _, budget := range stored.Frozen {
		t.frozen[budget] = true
	}
	for _, fence := range stored.Fences {
		t.fences[fence.Namespace] = fence
	}
	for _, state := range stored.Exceptions {
		t.setException(state)
	}
	for _, bucket := range stored.Buckets {
		t.exceptions.buckets[bucket.Budget] = bucket
	}
	for _, c := range stored.Capabilities {
		t.capabilities.add(t.ledger, c)
	}
	for _, hold := range stored.Holds {
		if len(hold.Key) != len(ledger.Key{}) {
			return errMalformedKey
		}
		t.holds[ledger.Key(hold.Key)] = hold
	}
	for _, holdBack := range stored.HoldBacks {
		t.holdBacks.add(holdBack)
	}
	for _, d := range stored.Detectors {
		t.detectors.byName[d.Name] = surge.Detector{Detector: d}
	}
	for _, b := range stored.Backtests {
		t.backtests.add(b)
	}
	return nil
}

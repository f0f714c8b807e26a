package ledgerd

import (
	"errors"
	"time"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// maxRoutes bounds the cache of resolved agents. Past it, the cache starts over.
const maxRoutes = 1 << 16

var errUnknownEntry = errors.New("an entry is of a kind that this version does not know")

// tenant is one tree of budgets with its accounts.
type tenant struct {
	server *Server
	ledger *ledger.Ledger

	budgets []*ledgerv1.Budget
	forest  *policy.Forest
	routes  map[string]*route

	// gap is the token that accepts lost history, while some is.
	gap      string
	forgiven []*ledgerv1.Position

	refusals []*ledgerv1.Refusal
}

// route is a policy.Route with its holders as the journal records them.
type route struct {
	*policy.Route
	holders []*journalv1.Holder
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
	t := &tenant{server: s, ledger: accounts, gap: stored.Gap, forgiven: stored.Forgiven, refusals: stored.Refusals}
	t.setBudgets(stored.Budgets)
	return t, nil
}

func (t *tenant) snapshot() ([]byte, error) {
	accounts, err := t.ledger.Snapshot()
	if err != nil {
		return nil, err
	}
	return proto.Marshal(&journalv1.TenantSnapshot{Ledger: accounts, Budgets: t.budgets, Gap: t.gap, Forgiven: t.forgiven, Refusals: t.refusals})
}

func (t *tenant) begin(b *journalv1.Batch) {
	options := &t.server.options
	t.ledger.Advance(options.now())
	b.UnixNanos = t.ledger.Now().UnixNano()
	cutoff := t.ledger.Now().Add(-options.ReservationTimeout)
	if options.Embedded && cutoff.Before(t.server.started) {
		cutoff = t.server.started
	}
	for range 16 * maxBatch {
		key, since, ok := t.ledger.Oldest()
		if !ok || !since.Before(cutoff) {
			return
		}
		_ = t.settle(b, key, ledger.Expired, nil) // an open reservation takes any outcome
	}
}

func (t *tenant) settle(b *journalv1.Batch, key ledger.Key, outcome ledger.Outcome, receipt *ledger.Receipt) error {
	changed, err := t.ledger.SettleWith(key, outcome, receipt)
	if changed {
		b.Entries = append(b.Entries, &journalv1.Entry{Kind: &journalv1.Entry_Settled{Settled: &journalv1.Settled{Key: key[:], Outcome: journalv1.Outcome(outcome), Receipt: receipt.Stored()}}})
	}
	return err
}

func (t *tenant) replay(b *journalv1.Batch) error {
	t.ledger.Advance(time.Unix(0, b.UnixNanos))
	for _, e := range b.Entries {
		if err := t.apply(e); err != nil {
			return err
		}
	}
	return nil
}

// record applies an entry that cannot fail, and journals it.
func (t *tenant) record(b *journalv1.Batch, e *journalv1.Entry) {
	if err := t.apply(e); err != nil {
		panic(err)
	}
	b.Entries = append(b.Entries, e)
}

func (t *tenant) apply(e *journalv1.Entry) error {
	switch kind := e.Kind.(type) {
	case *journalv1.Entry_Admitted:
		a := kind.Admitted
		call, err := ledger.StoredCall(a.Key, a.Digest, a.Holders, a.Call.GetCharges())
		if err != nil {
			return err
		}
		if len(a.RetryKey) == len(ledger.Key{}) {
			call.Retry = &ledger.Retry{Key: ledger.Key(a.RetryKey), Keep: time.Duration(a.RetryKeepNanos)}
		}
		return t.ledger.Book(call)
	case *journalv1.Entry_Adjusted:
		return t.ledger.Adjust(ledger.StoredAdjustment(kind.Adjusted))
	case *journalv1.Entry_Settled:
		if len(kind.Settled.Key) != len(ledger.Key{}) {
			return errors.New("a settlement has a malformed key")
		}
		_, err := t.ledger.SettleWith(ledger.Key(kind.Settled.Key), ledger.Outcome(kind.Settled.Outcome), ledger.StoredReceipt(kind.Settled.Receipt))
		return err
	case *journalv1.Entry_Denied:
	case *journalv1.Entry_BudgetsSet:
		t.setBudgets(kind.BudgetsSet.Budgets)
		for _, r := range kind.BudgetsSet.Retentions {
			t.ledger.Retain(r.Budget, ledger.Retention{Keep: time.Duration(r.KeepNanos), Lifetime: r.Lifetime})
		}
	case *journalv1.Entry_Reported:
		return t.countRefusals(kind.Reported)
	case *journalv1.Entry_Adopted:
		clear(t.routes)
		return t.ledger.Import(kind.Adopted.Accounts)
	case *journalv1.Entry_GapOpened:
		t.gap = kind.GapOpened.Token
	case *journalv1.Entry_GapAccepted:
		t.gap, t.forgiven = "", kind.GapAccepted.Forgiven
	default:
		return errUnknownEntry
	}
	return nil
}

func (t *tenant) setBudgets(budgets []*ledgerv1.Budget) {
	t.budgets, t.forest, t.routes = budgets, policy.DecodeForest(budgets), map[string]*route{}
}

func (t *tenant) route(c *caller) *route {
	r := t.routes[c.routeKey]
	if r == nil {
		if len(t.routes) >= maxRoutes {
			clear(t.routes)
		}
		r = &route{Route: t.forest.Route(c.Agent)}
		for _, step := range r.Path.Steps {
			r.holders = append(r.holders, &journalv1.Holder{Budget: step.Budget, Agent: step.Agent})
		}
		t.routes[c.routeKey] = r
	}
	return r
}

package ledgerd

import (
	"errors"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/internal/surge"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// maxRoutes bounds the cache of resolved agents. Past it, the cache starts over.
const maxRoutes = 1 << 16

// sweepEvery keeps a busy tenant from looking at every hold for every batch.
const sweepEvery = time.Second / 2

var errUnknownEntry = errors.New("an entry is of a kind that this version does not know")

// tenant is one tree of budgets with its accounts.
type tenant struct {
	server *Server
	ledger *ledger.Ledger
	clock  *journalv1.Clock
	// watch is nil for a tenant that believes whatever time it is given.
	watch *clockWatch

	budgets []*ledgerv1.Budget
	forest  *policy.Forest
	routes  map[string]*route

	// gap is the token that accepts lost history, while some is.
	gap      string
	forgiven []*ledgerv1.Position

	fences   map[string]*journalv1.Fence
	refusals []*ledgerv1.Refusal

	exceptions map[string]*exception
	// current has those that may pay, or that denials may join.
	current map[string]*exception
	// requests counts those that denials opened.
	requests int
	// overflow has those of the last sync for which there was no room. It is not stored.
	overflow []*ledgerv1.Exception

	buckets      map[string]*journalv1.Bucket
	holds        map[ledger.Key]*journalv1.Hold
	capabilities capabilities
	frozen       map[string]bool
	swept        int64

	detectors     map[string]surge.Detector
	detectorScale time.Duration
	holdBacks     holdBacks
	backtests     map[backtestKey]*backtest
	// unseen waits for the detectors, if they lag.
	unseen []arrival
}

// route is a policy.Route with its holders as the journal records them.
type route struct {
	*policy.Route
	holders []*journalv1.Holder
}

// now is the tenant's time. It is the clock's, unless that has jumped.
func (t *tenant) now() int64 { return t.ledger.Now().UnixNano() }

func (t *tenant) begin(b *journalv1.Batch, clock time.Time) {
	t.advance(b, clock)
	timeout := t.server.options.ReservationTimeout
	if t.server.options.Embedded {
		timeout = min(timeout, t.server.uptime())
	}
	cutoff := t.ledger.Now().Add(-timeout)
	if t.now()-t.swept >= int64(sweepEvery) {
		t.swept = t.now()
		t.sweepHoldBacks(b)
		t.sweepHolds(b)
		t.sweepCapabilities(b)
		t.sweepExceptions(b)
	}
	for range 16 * maxBatch {
		key, since, ok := t.ledger.Oldest()
		if !ok || !since.Before(cutoff) {
			return
		}
		outcome := ledger.Expired
		if t.holds[key] != nil {
			outcome = ledger.Cancelled
		}
		_ = t.settle(b, key, outcome) // an open reservation takes any outcome
	}
}

func (t *tenant) settle(b *journalv1.Batch, key ledger.Key, outcome ledger.Outcome) error {
	return t.settleFor(b, nil, key, outcome, nil)
}

// settleFor is settle as an agent reports it.
func (t *tenant) settleFor(b *journalv1.Batch, call *journalv1.Call, key ledger.Key, outcome ledger.Outcome, receipt *ledger.Receipt) error {
	changed, err := t.ledger.SettleWith(key, outcome, receipt)
	if changed {
		delete(t.holds, key)
		b.Entries = append(b.Entries, &journalv1.Entry{Kind: &journalv1.Entry_Settled{Settled: &journalv1.Settled{Key: key[:], Outcome: journalv1.Outcome(outcome), Receipt: receipt.Stored(), Call: call}}})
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
		return t.replayAdmitted(kind.Admitted)
	case *journalv1.Entry_Adjusted:
		return t.ledger.Adjust(ledger.StoredAdjustment(kind.Adjusted))
	case *journalv1.Entry_Settled:
		if len(kind.Settled.Key) != len(ledger.Key{}) {
			return errors.New("a settlement has a malformed key")
		}
		delete(t.holds, ledger.Key(kind.Settled.Key))
		_, err := t.ledger.SettleWith(ledger.Key(kind.Settled.Key), ledger.Outcome(kind.Settled.Outcome), ledger.StoredReceipt(kind.Settled.Receipt))
		return err
	case *journalv1.Entry_Denied:
		t.observe(kind.Denied.Call)
	case *journalv1.Entry_HoldBackEnded:
		t.endHoldBack(kind.HoldBackEnded)
	case *journalv1.Entry_Backtested:
		t.addBacktest(kind.Backtested)
	case *journalv1.Entry_BudgetsSet:
		t.setBudgets(kind.BudgetsSet.Budgets)
		for _, r := range kind.BudgetsSet.Retentions {
			t.ledger.Retain(r.Budget, ledger.Retention{Keep: time.Duration(r.KeepNanos), Lifetime: r.Lifetime})
		}
	case *journalv1.Entry_Reported:
		return t.countRefusals(kind.Reported)
	case *journalv1.Entry_Adopted:
		clear(t.routes)
		for _, s := range kind.Adopted.Exceptions {
			t.setException(s)
		}
		return t.ledger.Import(kind.Adopted.Accounts)
	case *journalv1.Entry_ExceptionChanged:
		t.setException(kind.ExceptionChanged)
	case *journalv1.Entry_ExceptionsForgotten:
		for _, id := range kind.ExceptionsForgotten.Ids {
			t.forgetException(id)
		}
	case *journalv1.Entry_ClockRead:
		t.clock = kind.ClockRead
	case *journalv1.Entry_Repaired:
		return t.applyRepair(kind.Repaired)
	case *journalv1.Entry_Delegated:
		t.addCapability(kind.Delegated)
	case *journalv1.Entry_CapabilityEnded:
		t.endCapability(kind.CapabilityEnded.Id)
	case *journalv1.Entry_Frozen:
		if t.frozen[kind.Frozen.Budget] = true; !kind.Frozen.Frozen {
			delete(t.frozen, kind.Frozen.Budget)
		}
	case *journalv1.Entry_Fenced:
		t.fences[kind.Fenced.Namespace] = kind.Fenced
	case *journalv1.Entry_GapOpened:
		t.gap = kind.GapOpened.Token
	case *journalv1.Entry_GapAccepted:
		t.gap, t.forgiven = "", kind.GapAccepted.Forgiven
	default:
		return errUnknownEntry
	}
	return nil
}

func (t *tenant) replayAdmitted(a *journalv1.Admitted) error {
	call, err := ledger.StoredCall(a.Key, a.Digest, a.Holders, a.Call.GetCharges())
	if err != nil {
		return err
	}
	if len(a.RetryKey) == len(ledger.Key{}) {
		call.Retry = &ledger.Retry{Key: ledger.Key(a.RetryKey), Keep: time.Duration(a.RetryKeepNanos), Owner: a.RetryOwner, Reopens: a.RetryOwner != ""}
	}
	err = t.ledger.Book(call)
	t.noteAdmitted(a)
	t.observe(a.Call)
	return err
}

func (t *tenant) setBudgets(budgets []*ledgerv1.Budget) {
	t.budgets, t.forest, t.routes = budgets, policy.DecodeForest(budgets), map[string]*route{}
	t.detectorScale = t.forest.DetectorScale()
}

func (t *tenant) route(c *caller) *route {
	r := t.routes[c.routeKey]
	if r == nil {
		if len(t.routes) >= maxRoutes {
			clear(t.routes)
		}
		r = &route{Route: t.forest.Route(c.Agent)}
		r.holders = storeHolders(r.Path.Steps)
		t.routes[c.routeKey] = r
	}
	return r
}

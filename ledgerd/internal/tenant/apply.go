package tenant

import (
	"cmp"
	"errors"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

var (
	errUnknownEntry = errors.New("an entry is of a kind that this version does not know")
	errMalformedKey = errors.New("an entry has a malformed key")
	// errRepeat says that an entry changes nothing, because the same has been applied before.
	errRepeat = errors.New("the entry is a repeat")
)

// ErrAhead says that a tenant's time has passed that of a batch which it has yet to
// replay. That takes a clock that steps back, and two replicas. The tenant must be restored afresh.
var ErrAhead = errors.New("this replica's time is ahead of the journal's")

// Replay applies a batch from the journal.
func (t *Tenant) Replay(batch *journalv1.Batch) error {
	if t.now() > max(t.lastEntryAt, batch.UnixNanos) {
		return ErrAhead
	}
	t.advance(batch.UnixNanos)
	for _, entry := range batch.Entries {
		if err := t.apply(entry); err != nil && !errors.Is(err, errRepeat) {
			return err
		}
		t.lastEntryAt = t.now()
	}
	return nil
}

// advance moves the time forward. What that drops depends on the time alone, so it needs no entry.
func (t *Tenant) advance(now int64) {
	t.ledger.Advance(time.Unix(0, now))
	t.detectors.catchUp(t.now())
}

// apply is the only way in which a tenant's state changes. It checks no limit and
// consults no class, so that later code or policy cannot change a past balance.
func (t *Tenant) apply(entry *journalv1.Entry) error {
	switch kind := entry.Kind.(type) {
	case *journalv1.Entry_Admitted:
		return t.applyAdmitted(kind.Admitted)
	case *journalv1.Entry_Settled:
		return t.applySettled(kind.Settled)
	case *journalv1.Entry_Denied:
		t.detectors.observe(kind.Denied.Call.GetCorrelations(), t.now())
	case *journalv1.Entry_Adjusted:
		return t.ledger.Adjust(ledger.StoredAdjustment(kind.Adjusted))
	case *journalv1.Entry_HoldBackEnded:
		t.applyHoldBackEnded(kind.HoldBackEnded)
	case *journalv1.Entry_Backtested:
		t.backtests.add(kind.Backtested)
	case *journalv1.Entry_Reported:
		return t.applyReported(kind.Reported)
	case *journalv1.Entry_Delegated:
		t.capabilities.add(t.ledger, kind.Delegated)
	case *journalv1.Entry_CapabilityEnded:
		t.capabilities.end(t.ledger, kind.CapabilityEnded.Id)
	default:
		return t.applyOperators(entry)
	}
	return nil
}

// applyOperators applies the entries that do not come from agents' calls.
func (t *Tenant) applyOperators(entry *journalv1.Entry) error {
	switch kind := entry.Kind.(type) {
	case *journalv1.Entry_BudgetsSet:
		t.setBudgets(kind.BudgetsSet.Budgets)
		for _, r := range kind.BudgetsSet.Retentions {
			t.ledger.Retain(r.Budget, ledger.Retention{Keep: time.Duration(r.KeepNanos), Lifetime: r.Lifetime})
		}
	case *journalv1.Entry_Frozen:
		if kind.Frozen.Frozen {
			t.frozen[kind.Frozen.Budget] = true
		} else {
			delete(t.frozen, kind.Frozen.Budget)
		}
	case *journalv1.Entry_ExceptionChanged:
		t.setException(kind.ExceptionChanged)
	case *journalv1.Entry_ExceptionsForgotten:
		for _, id := range kind.ExceptionsForgotten.Ids {
			t.exceptions.forget(id)
		}
	case *journalv1.Entry_Fenced:
		t.fences[kind.Fenced.Namespace] = kind.Fenced
	case *journalv1.Entry_Adopted:
		return t.applyAdopted(kind.Adopted)
	case *journalv1.Entry_GapOpened:
		t.gap = kind.GapOpened.Token
	case *journalv1.Entry_GapAccepted:
		t.gap, t.forgiven = "", kind.GapAccepted.Forgiven
	case *journalv1.Entry_ClockRead:
		t.clock = kind.ClockRead
		t.detectors.forgetIdle(t.now())
	case *journalv1.Entry_Repaired:
		return t.applyRepaired(kind.Repaired)
	default:
		return errUnknownEntry
	}
	return nil
}

func (t *Tenant) applyAdmitted(admitted *journalv1.Admitted) error {
	if len(admitted.Key) != len(ledger.Key{}) {
		return errMalformedKey
	}
	call := ledger.Call{
		Key:     ledger.Key(admitted.Key),
		Digest:  admitted.Digest,
		Path:    t.routes.pathTo(admitted.Holders),
		Charges: ledger.LoadCharges(admitted.Call.GetCharges()),
	}
	if len(admitted.RetryKey) == len(ledger.Key{}) {
		call.Retry = &ledger.Retry{
			Key: ledger.Key(admitted.RetryKey), Keep: time.Duration(admitted.RetryKeepNanos),
			Owner: admitted.RetryOwner, Reopens: admitted.RetryOwner != "",
		}
	}
	if err := t.ledger.Book(call); err != nil {
		return err
	}
	if admitted.Hold != nil {
		t.holds[call.Key] = admitted.Hold
	}
	if admitted.HoldBack != nil {
		t.ledger.HoldBack(call.Key)
		t.holdBacks.add(admitted.HoldBack)
	}
	if admitted.Bucket != nil {
		t.exceptions.buckets[admitted.Bucket.Budget] = admitted.Bucket
	}
	t.detectors.observe(admitted.Call.GetCorrelations(), t.now())
	return nil
}

func (t *Tenant) applySettled(settled *journalv1.Settled) error {
	if len(settled.Key) != len(ledger.Key{}) {
		return errMalformedKey
	}
	key := ledger.Key(settled.Key)
	changed, err := t.ledger.SettleWith(key, ledger.Outcome(settled.Outcome), ledger.StoredReceipt(settled.Receipt))
	if err != nil {
		return err
	}
	if !changed {
		return errRepeat
	}
	delete(t.holds, key)
	return nil
}

func (t *Tenant) applyHoldBackEnded(ended *journalv1.HoldBackEnded) {
	holdBack := t.holdBacks.take(ended.Key)
	if holdBack == nil {
		return
	}
	var calm []ledger.Charge
	if ended.Surge == "" {
		calm = ledger.LoadCharges(holdBack.Calm)
	}
	t.ledger.EndHoldBack(ledger.Key(holdBack.Key), calm)
}

func (t *Tenant) applyReported(reported *journalv1.Reported) error {
	if len(reported.Key) != len(ledger.Key{}) {
		return errMalformedKey
	}
	t.refusals.add(reported.Refusals)
	// Barring the key is how a repeat of the report is recognised.
	_, err := t.ledger.Settle(ledger.Key(reported.Key), ledger.Cancelled)
	return err
}

func (t *Tenant) applyAdopted(adopted *journalv1.Adopted) error {
	for _, state := range adopted.Exceptions {
		t.setException(state)
	}
	t.routes = routes{}
	return t.ledger.Import(adopted.Accounts)
}

func (t *Tenant) applyRepaired(repaired *journalv1.Repaired) error {
	if now := repaired.UnixNanos; now != 0 {
		t.rewind(cmp.Or(repaired.FutureFromUnixNanos, now), now)
		t.advance(now)
		t.clock = &journalv1.Clock{UnixNanos: now, Repairs: t.clock.Repairs + 1}
	}
	t.routes = routes{}
	return t.ledger.Import(repaired.Accounts)
}

func (t *Tenant) setBudgets(budgets []*ledgerv1.Budget) {
	t.budgets = budgets
	t.forest = policy.DecodeForest(budgets)
	t.detectors.scale = t.forest.DetectorScale()
	t.routes = routes{}
}

func (t *Tenant) setException(state *journalv1.ExceptionState) {
	e := t.exceptions.set(state, t.now())
	t.ledger.Retain(e.holder().Budget, ledger.Retention{Keep: ledger.MaxWindow})
}

package ledgerd

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/calibrate"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
	"irbudget.dev/irbudget/ledgerd/pricing"
)

// backtestWindow is how many of a class's latest settlements are tested.
const backtestWindow = 200

type backtestKey struct{ class, unit string }

// backtest belongs to a tenant, so that one tenant's receipts cannot raise another's prices.
type backtest struct {
	*journalv1.Backtest
	// floor may be nil.
	floor pricing.Recovery
}

func (t *tenant) backtestOf(class string, terms *policy.Charge) *backtest {
	if b := t.backtests[backtestKey{class, terms.Unit}]; b != nil && b.Declared == terms.Declared {
		return b
	}
	return nil
}

// floor returns nil unless settlements have priced the class up.
func (t *tenant) floor(class string, terms *policy.Charge) pricing.Recovery {
	if b := t.backtestOf(class, terms); b != nil {
		return b.floor
	}
	return nil
}

// terms returns nil if the class is gone, or no longer charges the unit.
func (t *tenant) terms(class, unit string) *policy.Charge {
	if c := t.server.published.Load().classes.Class(class); c != nil {
		return c.Charge(unit)
	}
	return nil
}

// backtest counts a miss only if the loss beats both the charge and the class's
// own quantile, so that a budget of low confidence does not condemn a class.
func (t *tenant) backtest(b *journalv1.Batch, class string, before ledger.Stake, loss amount.Amount) {
	terms := t.terms(class, before.Unit)
	if terms == nil || before.Value == 0 {
		return
	}
	quantile := t.share(&stake{class: class, terms: terms}, measure{confidence: policy.DefaultConfidence}, true).Of(before.Value)
	entry := &journalv1.Backtest{
		Class: class, Unit: before.Unit, Declared: terms.Declared,
		Losses: []float64{shareLost(loss, before.Value)}, Misses: []bool{min(loss, before.Value) > max(before.Charge, quantile)},
	}
	if old := t.backtestOf(class, terms); old != nil && entry.Misses[0] {
		misses := slices.Concat(old.Misses, entry.Misses)
		hits := len(slices.DeleteFunc(slices.Clone(misses), func(missed bool) bool { return missed }))
		if calibrate.Chance(len(misses)-hits, len(misses), policy.DefaultConfidence) < calibrate.Implausible {
			entry.Floor = calibrate.Percentiles(slices.Concat(old.Losses, entry.Losses))
			for i, was := range old.Floor {
				entry.Floor[i] = max(entry.Floor[i], was)
			}
		}
	}
	t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_Backtested{Backtested: entry}})
}

func shareLost(loss, value amount.Amount) float64 { return min(1, loss.Float()/value.Float()) }

// correctBacktest replaces a wrong loss in a class's record. If the class has been
// priced up, it tests the declared recovery again, since the wrong loss may have been the cause.
func (t *tenant) correctBacktest(b *journalv1.Batch, class string, wrong ledger.Stake, loss amount.Amount) {
	terms := t.terms(class, wrong.Unit)
	if terms == nil || wrong.Value == 0 || t.backtestOf(class, terms) == nil {
		return
	}
	entry := proto.CloneOf(t.backtestOf(class, terms).Backtest)
	entry.Replaces = true
	i := slices.Index(entry.Losses, shareLost(wrong.Charge, wrong.Value))
	if i < 0 {
		return // Later settlements have pushed it out of the record.
	}
	entry.Losses[i] = shareLost(loss, wrong.Value)

	// Misses has an entry for each of the latest losses.
	if miss := i - (len(entry.Losses) - len(entry.Misses)); miss >= 0 {
		quantile := t.share(&stake{class: class, terms: terms}, measure{confidence: policy.DefaultConfidence}, true)
		entry.Misses[miss] = min(loss, wrong.Value) > quantile.Of(wrong.Value)
	}
	if len(entry.Floor) > 0 {
		entry.Floor = nil
		if calibrate.Test(terms.Recovery, entry.Losses, policy.DefaultConfidence).Chance < calibrate.Implausible {
			entry.Floor = calibrate.Percentiles(entry.Losses)
		}
	}
	t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_Backtested{Backtested: entry}})
}

func (t *tenant) addBacktest(entry *journalv1.Backtest) {
	key := backtestKey{entry.Class, entry.Unit}
	b := t.backtests[key]
	if b == nil || b.Declared != entry.Declared || entry.Replaces {
		b = &backtest{Backtest: &journalv1.Backtest{Class: entry.Class, Unit: entry.Unit, Declared: entry.Declared}}
		t.backtests[key] = b
	}
	if len(entry.Floor) > 0 {
		recovered := make([]float64, len(entry.Floor))
		for i, loss := range entry.Floor {
			recovered[i] = 1 - loss
		}
		// The misses were against the old price.
		b.Floor, b.floor, b.Misses = entry.Floor, pricing.Samples(recovered), nil
	}
	b.Losses, b.Misses = append(b.Losses, entry.Losses...), append(b.Misses, entry.Misses...)
	b.Losses, b.Misses = b.Losses[max(0, len(b.Losses)-backtestWindow):], b.Misses[max(0, len(b.Misses)-backtestWindow):]
}

func (t *tenant) repricings() (all []*ledgerv1.Repricing) {
	for key := range t.backtests {
		if terms := t.terms(key.class, key.unit); terms != nil && t.floor(key.class, terms) != nil {
			share := t.share(&stake{class: key.class, terms: terms}, measure{confidence: policy.DefaultConfidence}, true)
			all = append(all, &ledgerv1.Repricing{Class: key.class, Unit: key.unit, Share: share.Float()})
		}
	}
	slices.SortFunc(all, func(a, b *ledgerv1.Repricing) int {
		return cmp.Or(cmp.Compare(a.Class, b.Class), cmp.Compare(a.Unit, b.Unit))
	})
	return all
}

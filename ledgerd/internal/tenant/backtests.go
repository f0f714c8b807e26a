package tenant

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/calibrate"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/internal/charge"
	"irbudget.dev/irbudget/ledgerd/ledger"
	"irbudget.dev/irbudget/ledgerd/pricing"
)

// backtestWindow is how many of a class's latest settlements are tested.
const backtestWindow = 200

// backtests has each class's record of settlements. It belongs to a tenant, so
// that one tenant's receipts cannot raise another's prices.
type backtests map[backtestKey]*backtest

type backtestKey struct{ class, unit string }

type backtest struct {
	*journalv1.Backtest
	// floor is nil unless the class has been priced up.
	floor pricing.Recovery
}

// find returns nil if there is no record, or it is of another recovery than the class declares now.
func (bs backtests) find(class string, terms *policy.Charge) *backtest {
	if b := bs[backtestKey{class, terms.Unit}]; b != nil && b.Declared == terms.Declared {
		return b
	}
	return nil
}

// Floor implements charge.Floors.
func (bs backtests) Floor(class string, terms *policy.Charge) pricing.Recovery {
	if b := bs.find(class, terms); b != nil {
		return b.floor
	}
	return nil
}

func (bs backtests) add(entry *journalv1.Backtest) {
	key := backtestKey{entry.Class, entry.Unit}
	b := bs[key]
	if b == nil || b.Declared != entry.Declared || entry.Replaces {
		b = &backtest{Backtest: &journalv1.Backtest{Class: entry.Class, Unit: entry.Unit, Declared: entry.Declared}}
		bs[key] = b
	}
	if len(entry.Floor) > 0 {
		recovered := make([]float64, len(entry.Floor))
		for i, loss := range entry.Floor {
			recovered[i] = 1 - loss
		}
		b.Floor, b.floor = entry.Floor, pricing.Samples(recovered)
		b.Misses = nil // They were against the old price.
	}
	b.Losses = latest(append(b.Losses, entry.Losses...))
	b.Misses = latest(append(b.Misses, entry.Misses...))
}

func latest[T any](all []T) []T { return all[max(0, len(all)-backtestWindow):] }

// termsOf returns nil if the class is gone, or no longer charges the unit.
func (t *Turn) termsOf(class, unit string) *policy.Charge {
	if t.input.Classes == nil || t.input.Classes.Class(class) == nil {
		return nil
	}
	return t.input.Classes.Class(class).Charge(unit)
}

// usualShare is what a class is charged at the default confidence, when it is calm.
func (t *Turn) usualShare(class string, terms *policy.Charge) pricing.Share {
	return t.pricer(policy.DefaultConfidence, false).CalmShare(&charge.Stake{Class: class, Terms: terms})
}

func shareLost(loss, value amount.Amount) float64 { return min(1, loss.Float()/value.Float()) }

// testLoss adds a settlement to its class's record, and prices the class up if
// misses have become implausibly many. A miss is a loss above both the charge and
// the class's usual share, so that a budget of low confidence does not condemn a class.
func (t *Turn) testLoss(class string, before ledger.Stake, loss amount.Amount) {
	terms := t.termsOf(class, before.Unit)
	if terms == nil || before.Value == 0 {
		return
	}
	missed := min(loss, before.Value) > max(before.Charge, t.usualShare(class, terms).Of(before.Value))
	entry := &journalv1.Backtest{
		Class: class, Unit: before.Unit, Declared: terms.Declared,
		Losses: []float64{shareLost(loss, before.Value)}, Misses: []bool{missed},
	}
	if past := t.backtests.find(class, terms); past != nil && missed {
		entry.Floor = past.floorAfterMiss(entry.Losses[0])
	}
	t.record(&journalv1.Entry{Kind: &journalv1.Entry_Backtested{Backtested: entry}})
}

// floorAfterMiss returns nil if one more miss is still plausible. A floor never falls here.
func (b *backtest) floorAfterMiss(loss float64) []float64 {
	misses := 1
	for _, missed := range b.Misses {
		if missed {
			misses++
		}
	}
	if calibrate.Chance(misses, len(b.Misses)+1, policy.DefaultConfidence) >= calibrate.Implausible {
		return nil
	}
	floor := calibrate.Percentiles(append(slices.Clone(b.Losses), loss))
	for i, earlier := range b.Floor {
		floor[i] = max(floor[i], earlier)
	}
	return floor
}

// correctLoss replaces a wrong loss in a class's record. If the class has been
// priced up, it tests the declared recovery again, since the wrong loss may have been the cause.
func (t *Turn) correctLoss(class string, wrong ledger.Stake, loss amount.Amount) {
	terms := t.termsOf(class, wrong.Unit)
	if terms == nil || wrong.Value == 0 || t.backtests.find(class, terms) == nil {
		return
	}
	entry := proto.CloneOf(t.backtests.find(class, terms).Backtest)
	entry.Replaces = true
	i := slices.Index(entry.Losses, shareLost(wrong.Charge, wrong.Value))
	if i < 0 {
		return // Later settlements have pushed it out of the record.
	}
	entry.Losses[i] = shareLost(loss, wrong.Value)

	// Misses has an entry for each of the latest losses.
	if miss := i - (len(entry.Losses) - len(entry.Misses)); miss >= 0 {
		entry.Misses[miss] = min(loss, wrong.Value) > t.usualShare(class, terms).Of(wrong.Value)
	}
	if len(entry.Floor) > 0 {
		entry.Floor = nil
		if calibrate.Test(terms.Recovery, entry.Losses, policy.DefaultConfidence).Chance < calibrate.Implausible {
			entry.Floor = calibrate.Percentiles(entry.Losses)
		}
	}
	t.record(&journalv1.Entry{Kind: &journalv1.Entry_Backtested{Backtested: entry}})
}

// repricings lists the classes that are priced up.
func (t *Turn) repricings() (all []*ledgerv1.Repricing) {
	for key := range t.backtests {
		terms := t.termsOf(key.class, key.unit)
		if terms != nil && t.backtests.Floor(key.class, terms) != nil {
			share := t.usualShare(key.class, terms).Float()
			all = append(all, &ledgerv1.Repricing{Tenant: t.config.Name, Class: key.class, Unit: key.unit, Share: share})
		}
	}
	slices.SortFunc(all, func(a, b *ledgerv1.Repricing) int {
		return cmp.Or(cmp.Compare(a.Class, b.Class), cmp.Compare(a.Unit, b.Unit))
	})
	return all
}

package auditor

import (
	"math"
	"slices"
	"time"

	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

// clockTolerance is how far the manual lets a tenant's time gain on the true time, with a second to spare.
const clockTolerance = int64(61 * time.Second)

// book is the auditor's record of one tenant.
type book struct {
	*Auditor
	now int64
	// lead is how far the tenant's time has been allowed to be ahead of the true time, by its start or by a repair.
	lead int64

	budgets      map[string]*budget
	exceptions   map[string]*journalv1.ExceptionState
	capabilities map[string]*capability

	effects []*effect
	// attempts has the open ones, by key.
	attempts  map[string]attempt
	holdBacks map[string]holdBack
	receipts  memory
	retryKeys memory

	// fence is the last step of a move that the tenant took part in, and handovers what left in each move.
	fence     move
	handovers map[move]*book
}

type attempt struct {
	callID string
	effect *effect
}

type holdBack struct {
	effect *effect
	calm   []*journalv1.Charge
}

type capability struct {
	issuer, parent string
	backers        []holder
	limits         []limit
	// spent has what each effect was first charged to the capability. No refund comes back to it.
	spent map[*effect]map[string]int64
}

func newBook(a *Auditor) *book {
	return &book{
		Auditor: a, exceptions: map[string]*journalv1.ExceptionState{}, capabilities: map[string]*capability{},
		attempts: map[string]attempt{}, holdBacks: map[string]holdBack{}, handovers: map[move]*book{},
	}
}

// Record takes each batch that becomes durable in a tenant's journal, with the true time.
func (a *Auditor) Record(tenant string, batch *journalv1.Batch, trueTime time.Time) {
	b := a.book(tenant)
	lead := batch.UnixNanos - trueTime.UnixNano()
	if b.now == 0 {
		b.lead = lead
	}
	if lead > b.lead+clockTolerance {
		b.find("freed early: the time of %s has gained %v on the true time", tenant, time.Duration(lead-b.lead))
	}
	b.now = max(b.now, batch.UnixNanos)

	leaving := false
	for _, entry := range batch.Entries {
		// A namespace leaves once its calls and capabilities have been closed, in the entries after its fence.
		if leaving && !closesNamespace(entry) {
			b.handOver()
			leaving = false
		}
		if fence := entry.GetFenced(); fence != nil {
			b.fence, leaving = move{fence.Namespace, fence.Move}, fence.Away
		}
		b.enter(entry, trueTime.UnixNano())
	}
	if leaving {
		b.handOver()
	}
}

func closesNamespace(entry *journalv1.Entry) bool {
	settled := entry.GetSettled()
	byLedger := settled.GetBy() == "irbudget" || entry.GetCapabilityEnded().GetRevokedBy() == "irbudget"
	return byLedger || entry.GetBudgetsSet() != nil || settled.GetOutcome() == journalv1.Outcome_OUTCOME_EXPIRED
}

func (b *book) enter(entry *journalv1.Entry, trueTime int64) {
	switch kind := entry.Kind.(type) {
	case *journalv1.Entry_Admitted:
		b.admit(kind.Admitted)
	case *journalv1.Entry_Denied:
		b.checkDenial(kind.Denied)
	case *journalv1.Entry_Settled:
		b.endAttempt(kind.Settled)
	case *journalv1.Entry_Adjusted:
		b.adjust(kind.Adjusted)
	case *journalv1.Entry_HoldBackEnded:
		b.endHoldBack(kind.HoldBackEnded)
	case *journalv1.Entry_Delegated:
		b.delegate(kind.Delegated)
	case *journalv1.Entry_CapabilityEnded:
		b.endCapability(kind.CapabilityEnded.Id)
	case *journalv1.Entry_BudgetsSet:
		b.setBudgets(kind.BudgetsSet.Budgets)
	case *journalv1.Entry_ExceptionChanged:
		b.setException(kind.ExceptionChanged)
	case *journalv1.Entry_ExceptionsForgotten:
		for _, id := range kind.ExceptionsForgotten.Ids {
			delete(b.exceptions, id)
		}
	case *journalv1.Entry_Adopted:
		b.adopt(kind.Adopted)
	case *journalv1.Entry_Repaired:
		if kind.Repaired.UnixNanos != 0 {
			b.setTime(kind.Repaired, trueTime)
		}
	}
}

func (b *book) setException(state *journalv1.ExceptionState) {
	b.exceptions[state.Source.Namespace+"/"+state.Source.Name] = state
}

func (b *book) endAttempt(settled *journalv1.Settled) {
	key := string(settled.Key)
	ended, isOpen := b.attempts[key]
	if !isOpen {
		b.recorded["ended "+settled.Call.GetId()] = true // A cancellation can overtake its call.
		return
	}
	b.recorded["ended "+ended.callID] = true
	delete(b.attempts, key)
	e := ended.effect
	e.endAttempt(key, settled.Outcome, b.now)
	if receipt := settled.Receipt; receipt != nil && !e.hasReceipt {
		e.hasReceipt = true
		b.receipts = append(b.receipts, &remembered{receipt.Name.Id, e, receipt.ExpiresUnixNanos, receipt.ExpiresUnixNanos})
	}
}

// adjust works a refund out afresh. It takes a settlement's loss from the entry.
func (b *book) adjust(adjusted *journalv1.Adjusted) {
	receipt := b.receipts.latest(adjusted.Name.Id)
	if receipt == nil || b.now >= receipt.goneAt {
		b.find("credited without a receipt: %s", adjusted.Name.Id)
		return
	}
	e := receipt.effect
	if adjusted.RefundId == nil {
		b.recorded["settled "+adjusted.Name.Id] = true
		for _, stake := range adjusted.After {
			if e.final[stake.Unit] && stake.Charge != e.charge(stake.Unit) && adjusted.Correction == "" {
				b.find("the settlement of %s was changed without a correction", adjusted.Name.Id)
			}
			if stake.Final {
				e.final[stake.Unit] = true
				e.setCharge(stake.Unit, stake.Charge, b.now)
			}
		}
		return
	}

	id := adjusted.GetRefundId()
	b.recorded["refunded "+id] = true
	if slices.Contains(e.refunds, id) {
		b.find("credited twice: the refund %s", id)
	}
	e.refunds = append(e.refunds, id)
	if !e.final["USD"] {
		e.recovered["USD"] += b.refunds[id]
		e.setCharge("USD", min(e.charge("USD"), max(0, e.value["USD"]-e.recovered["USD"])), b.now)
	}
}

// endHoldBack lowers a charge that was calm, if the attempt that was held back is the one that kept it.
func (b *book) endHoldBack(ended *journalv1.HoldBackEnded) {
	key := string(ended.Key)
	h := b.holdBacks[key]
	delete(b.holdBacks, key)
	if h.effect == nil || h.effect.keptBy != key || ended.Surge != "" {
		return
	}
	e := h.effect
	for _, calm := range h.calm {
		if _, isCharged := e.value[calm.Unit]; isCharged && !e.final[calm.Unit] {
			b.checkPrice(e, calm, b.rules.Classes[e.class].Calm)
			e.setCharge(calm.Unit, min(e.charge(calm.Unit), calm.Micros), b.now)
		}
	}
}

func (b *book) delegate(made *journalv1.Capability) {
	c := &capability{
		issuer: made.Issuer.Namespace + "/" + made.Issuer.ServiceAccount, parent: made.Parent,
		backers: holdersOf(made.Holders), spent: map[*effect]map[string]int64{},
	}
	for _, amount := range made.Amounts {
		c.limits = append(c.limits, limit{Unit: amount.Unit, Amount: text(amount.Micros)})
	}
	b.capabilities[made.Id] = c
}

func (b *book) endCapability(id string) {
	delete(b.capabilities, id)
	for child, c := range b.capabilities {
		if c.parent == id {
			b.endCapability(child)
		}
	}
}

// setTime follows a repair of the clock. Going back, charges from the future are dated now, and the rest may keep their date or their age.
func (b *book) setTime(repaired *journalv1.Repaired, trueTime int64) {
	to := repaired.UnixNanos
	if back := b.now - to; back > 0 {
		for _, e := range b.effects {
			for _, p := range e.parts {
				p.earliest -= back
				if p.latest >= repaired.FutureFromUnixNanos-int64(time.Second) {
					p.latest = to
				}
			}
		}
		for _, r := range slices.Concat(b.receipts, b.retryKeys) {
			r.safeUntil, r.goneAt = 0, math.MaxInt64
		}
	}
	b.now, b.lead = to, to-trueTime
}

package ledgerd

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const (
	effectsUnit = "#effects"
	// authoritySuffix names the account of all that a budget's exceptions pay.
	authoritySuffix = "#authority"
)

// The phases that are not a decision's name.
const (
	phaseActive    = "Active"
	phaseExhausted = "Exhausted"
	phaseExpired   = "Expired"
	phaseTimedOut  = "TimedOut"
)

// exception is what the ledger knows of one name. Its account and its decision
// outlive the object, so creating that again refills and undoes nothing.
type exception struct {
	*journalv1.ExceptionState
	terms *policy.Exception
}

func exceptionID(source *ledgerv1.Exception) string { return source.Namespace + "/" + source.Name }

func (e *exception) id() string { return exceptionID(e.Source) }

func (e *exception) holder() ledger.Holder {
	return ledger.Holder{Budget: e.Source.Namespace + "/#exceptions", Agent: e.Source.Name}
}

func (e *exception) step() ledger.Step {
	most := amount.Max
	if n := e.terms.Spec.MaxEffects; n != nil {
		most = amount.Amount(*n) * amount.One
	}
	return ledger.Step{Holder: e.holder(), Limits: append(lifetimeLimits(e.terms.Amounts), ledger.Limit{Unit: effectsUnit, Amount: most})}
}

func (e *exception) expires() int64 { return e.FirstApprovedUnixNanos + int64(e.terms.ValidFor) }

// phase does not look at the account, so it never says Exhausted.
func (e *exception) phase(now int64) string {
	switch decision := v1alpha1.Decision(e.Decision); {
	case decision == v1alpha1.Rejected, decision == v1alpha1.Revoked:
		return e.Decision
	case len(e.terms.Faults) > 0:
		return policy.ReasonInvalid
	case e.FirstApprovedUnixNanos != 0 && now >= e.expires():
		return phaseExpired
	case decision == v1alpha1.Approved:
		return phaseActive
	case e.DeadlineUnixNanos != 0 && e.FirstApprovedUnixNanos == 0 && now > e.DeadlineUnixNanos:
		return phaseTimedOut
	}
	return string(v1alpha1.Pending)
}

// decideException changes the state unless it is final, or an approval comes too late.
func decideException(s *journalv1.ExceptionState, decision v1alpha1.Decision, by string, at int64) {
	late := s.DeadlineUnixNanos != 0 && s.FirstApprovedUnixNanos == 0 && at > s.DeadlineUnixNanos
	if s.Decision == string(v1alpha1.Rejected) || s.Decision == string(v1alpha1.Revoked) || decision == v1alpha1.Approved && late {
		return
	}
	if s.Decision, s.DecidedBy = string(decision), by; decision == v1alpha1.Approved {
		s.FirstApprovedUnixNanos = cmp.Or(s.FirstApprovedUnixNanos, at)
	}
}

// changeException edits a copy, because the batch may still hold the old state.
func (t *tenant) changeException(b *journalv1.Batch, id string, change func(*journalv1.ExceptionState)) {
	s := &journalv1.ExceptionState{}
	if old := t.exceptions[id]; old != nil {
		s = proto.CloneOf(old.ExceptionState)
	}
	change(s)
	s.ChangedUnixNanos = t.now()
	t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_ExceptionChanged{ExceptionChanged: s}})
}

func (t *tenant) syncExceptions(b *journalv1.Batch, sources []*ledgerv1.Exception) {
	listed := map[string]bool{}
	t.overflow = nil
	for _, source := range sources {
		id := exceptionID(source)
		listed[id] = true
		old := t.exceptions[id]
		if old == nil && len(t.exceptions)-t.requests >= maxExceptions {
			t.overflow = append(t.overflow, source)
			continue
		}
		if old != nil && old.Present && proto.Equal(old.Source, source) {
			continue
		}
		t.changeException(b, id, func(s *journalv1.ExceptionState) {
			at := t.now()
			if source.DecidedAt != nil {
				at = min(at, source.DecidedAt.AsTime().UnixNano()-t.clock.SkewNanos)
			}
			s.Source, s.Present, s.WasPresent, s.GathersUntilUnixNanos = source, true, true, 0
			decideException(s, policy.DecodeException(source).Spec.Decision, source.DecidedBy, at)
		})
	}
	for _, id := range slices.Sorted(maps.Keys(t.exceptions)) {
		if t.exceptions[id].Present && !listed[id] {
			t.changeException(b, id, func(s *journalv1.ExceptionState) {
				s.Present = false
				decideException(s, v1alpha1.Pending, "", t.now())
			})
		}
	}
}

func approvedHolder(budget string) ledger.Holder { return ledger.Holder{Budget: budget + "#approved"} }

// authorityStep bounds what all exceptions to a budget pay.
func authorityStep(b *policy.Budget) ledger.Step {
	step := ledger.Step{Holder: ledger.Holder{Budget: b.ID() + authoritySuffix}}
	if b.Escalation != nil {
		step.Limits = b.Escalation.Limits
	}
	return step
}

// inPlaceOf returns the steps, all but its own, that pay along with an exception
// to top. It reports false if one of them would refuse, or top is not on the route.
func (t *tenant) inPlaceOf(top *policy.Budget, p *plan) (steps []ledger.Step, ok bool) {
	if !slices.Contains(p.route.Budgets, top) {
		return nil, false
	}
	replaced, steps := p.route.Split(top)
	for _, b := range replaced {
		steps = append(steps, ledger.Step{Holder: approvedHolder(b.ID())})
	}
	steps = append(steps, authorityStep(top))
	return steps, !slices.ContainsFunc(p.gate.outranked, func(o outranking) bool { return !slices.Contains(replaced, o.budget) }) &&
		t.ledger.Check(&ledger.Path{Steps: steps}, p.charges).Admitted
}

// planException uses the exception that expires first, of those that can pay.
func (t *tenant) planException(a *admission, p *plan) {
	now := t.now()
	usable := slices.DeleteFunc(slices.Collect(maps.Values(t.current)), func(e *exception) bool {
		return e.phase(now) != phaseActive || !e.terms.Covers(a.caller.Agent, a.classes, p.charges)
	})
	slices.SortFunc(usable, func(x, y *exception) int {
		return cmp.Or(cmp.Compare(x.expires(), y.expires()), cmp.Compare(x.id(), y.id()))
	})
	tally := []ledger.Charge{{Unit: effectsUnit, Amount: amount.Amount(len(a.effects)) * amount.One}}
	for _, e := range usable {
		top := t.forest.Budget(e.Source.Namespace, e.terms.Spec.Budget)
		steps, ok := t.inPlaceOf(top, p)
		if own := e.step(); !ok || !t.ledger.Check(&ledger.Path{Steps: []ledger.Step{own}}, slices.Concat(p.charges, tally)).Admitted {
			continue
		}
		bucket, wait := t.draw(top, len(a.effects), now)
		if wait > 0 {
			p.annotate(e, fmt.Sprintf("the exception %s is approved, but the authority's rate allows the next effect only in %v", e.id(), wait.Round(time.Second)))
			p.excusable = false
			return
		}
		p.pay(append(steps, e.step()))
		p.exception, p.bucket, p.tallies = e, bucket, slices.Concat(p.tallies, tally)
		return
	}
}

// annotate names an exception in the denial.
func (p *plan) annotate(e *exception, note string) {
	p.note(note)
	p.denial.Exception = e.id()
}

// draw returns the bucket after n more effects, or how long they must wait.
func (t *tenant) draw(top *policy.Budget, n int, now int64) (_ *journalv1.Bucket, wait time.Duration) {
	rate := top.Escalation
	if rate == nil || rate.Interval == 0 {
		return nil, 0
	}
	fullAt := max(now, t.buckets[top.ID()].GetFullAtUnixNanos()) + int64(n)*int64(rate.Interval)
	return &journalv1.Bucket{Budget: top.ID(), FullAtUnixNanos: fullAt}, time.Duration(fullAt-now) - time.Duration(rate.Burst)*rate.Interval
}

// exceptionStatuses lists the exceptions that have an object, and the recent requests that have none.
func (t *tenant) exceptionStatuses() (statuses []*ledgerv1.ExceptionStatus) {
	now := t.now()
	for _, id := range slices.Sorted(maps.Keys(t.exceptions)) {
		if e := t.exceptions[id]; e.Present || !e.WasPresent && now >= e.GathersUntilUnixNanos && now < max(e.DeadlineUnixNanos, e.expires())+int64(24*time.Hour) {
			statuses = append(statuses, t.exceptionStatus(e, now))
		}
	}
	for _, source := range t.overflow {
		statuses = append(statuses, &ledgerv1.ExceptionStatus{Exception: source, Phase: policy.ReasonInvalid, Message: tooManyExceptions})
	}
	return statuses
}

func (t *tenant) exceptionStatus(e *exception, now int64) *ledgerv1.ExceptionStatus {
	s := &ledgerv1.ExceptionStatus{Exception: proto.CloneOf(e.Source), Phase: e.phase(now)}
	s.Exception.DecidedBy, s.NeedsObject = e.DecidedBy, !e.WasPresent && s.Phase == string(v1alpha1.Pending)
	for _, limit := range e.step().Limits {
		b := t.ledger.Balance(e.holder(), limit)
		if used := b.Used(); limit.Unit == effectsUnit {
			s.Effects = uint64(used / amount.One)
		} else {
			s.Used = append(s.Used, &ledgerv1.Quantity{Unit: limit.Unit, Amount: used.String()})
		}
		if b.Free == 0 && s.Phase == phaseActive && (limit.Unit == effectsUnit || len(e.terms.Amounts) == 1) {
			s.Phase = phaseExhausted
		}
	}
	if e.FirstApprovedUnixNanos != 0 {
		s.ExpiresAt = timestamppb.New(time.Unix(0, e.expires()))
	} else if e.DeadlineUnixNanos != 0 {
		s.ExpiresAt = timestamppb.New(time.Unix(0, e.DeadlineUnixNanos))
	}
	switch asked := string(e.terms.Spec.Decision); {
	case len(e.terms.Faults) > 0:
		s.Message = e.terms.Faults.ToAggregate().Error()
	case e.Present && asked != e.Decision && (s.Phase == string(v1alpha1.Rejected) || s.Phase == string(v1alpha1.Revoked)):
		s.Message = "An exception of this name was " + e.Decision + ", which is final; use a new name."
	case t.forest.Budget(e.Source.Namespace, e.terms.Spec.Budget) == nil:
		s.Message = "The budget " + e.terms.Spec.Budget + " does not exist."
	}
	return s
}

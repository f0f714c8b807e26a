// Package audit turns a journal's entries into events for people.
package audit

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// The kinds that code tells apart.
const (
	Admitted  = "Admitted"
	Denied    = "Denied"
	Refused   = "Refused"
	Cancelled = "Cancelled"
)

// Kinds lists every kind of event. Users filter by these, so they never change.
var Kinds = []string{
	Admitted, Denied, Refused, "Held", "Confirmed", Cancelled, "Unknown", "Expired", "Refunded", "Settled", "HoldBackEnded", "Delegated", "CapabilityEnded",
	"Exception", "Budgets", "Frozen", "Unfrozen", "Moved", "HistoryLost", "GapAccepted", "Classes", "ToolSeen",
	"Corrected", "ClockJumped", "Repaired",
}

// Events gives an entry that names no namespace to that of the tenant's root.
func Events(tenant string, position uint64, b *journalv1.Batch) (events []*ledgerv1.Event) {
	at := timestamppb.New(time.Unix(0, b.UnixNanos))
	for _, entry := range b.Entries {
		events = append(events, ofCalls(entry)...)
		events = append(events, ofPolicy(entry)...)
		events = append(events, ofRepairs(entry)...)
	}
	for _, e := range events {
		e.Time, e.Tenant, e.Position, e.Namespace = at, tenant, position, cmp.Or(e.Namespace, tenant)
	}
	return events
}

func one(e *ledgerv1.Event) []*ledgerv1.Event { return []*ledgerv1.Event{e} }

func ofCall(kind string, c *journalv1.Call) *ledgerv1.Event {
	e := &ledgerv1.Event{
		Kind: kind, Namespace: c.GetNamespace(), ServiceAccount: c.GetServiceAccount(), Pod: c.GetPod(), Call: c.GetId(),
		Trace: hex.EncodeToString(c.GetTraceId()), Confidence: c.GetConfidence(), Charges: quantities(c.GetCharges()),
	}
	for _, effect := range c.GetEffects() {
		e.Valuations = append(e.Valuations, effect.Valuations...)
	}
	return e
}

func quantities(charges []*journalv1.Charge) (all []*ledgerv1.Quantity) {
	for _, c := range charges {
		if !ledger.IsTally(c.Unit) {
			all = append(all, &ledgerv1.Quantity{Unit: c.Unit, Amount: amount.Amount(c.Micros).String()})
		}
	}
	return all
}

// budgets leaves out the ledger's own accounts, which have a # in their names.
func budgets(holders []*journalv1.Holder) (ids []string) {
	for _, h := range holders {
		if id := strings.TrimSuffix(h.Budget, "#approved"); !strings.Contains(id, "#") && !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids
}

var outcomes = map[journalv1.Outcome]string{
	journalv1.Outcome_OUTCOME_CONFIRMED: "Confirmed", journalv1.Outcome_OUTCOME_CANCELLED: Cancelled,
	journalv1.Outcome_OUTCOME_UNKNOWN: "Unknown", journalv1.Outcome_OUTCOME_EXPIRED: "Expired",
}

// Outcome names the kind of a reservation's end.
func Outcome(o journalv1.Outcome) string { return outcomes[o] }

func ofCalls(entry *journalv1.Entry) (events []*ledgerv1.Event) {
	switch k := entry.Kind.(type) {
	case *journalv1.Entry_Admitted:
		a, e := k.Admitted, ofCall(Admitted, k.Admitted.Call)
		e.Key, e.Budgets, e.Denial, e.Forwarded, e.Exception, e.By = hex.EncodeToString(a.Key), budgets(a.Holders), a.Observed, a.Observed != nil, a.Exception, a.ApprovedBy
		switch {
		case a.Hold != nil:
			e.Kind = "Held"
		case a.Capability != "":
			e.Detail = "paid by the capability " + a.Capability
		case len(a.RetryKey) > 0 && len(e.Charges) == 0:
			e.Detail = "a retry, which an earlier attempt has paid for"
		case a.HoldBack != nil:
			e.Detail = "at the stress price"
		}
		return one(e)
	case *journalv1.Entry_Denied:
		e := ofCall(Denied, k.Denied.Call)
		e.Denial, e.Forwarded, e.Pricings, e.Exception = k.Denied.Denial, k.Denied.Forwarded, k.Denied.Pricings, k.Denied.Denial.GetException()
		return one(e)
	case *journalv1.Entry_Settled:
		e, receipt := ofCall(Outcome(k.Settled.Outcome), k.Settled.Call), k.Settled.Receipt.GetName()
		e.Key, e.Class, e.Receipt = hex.EncodeToString(k.Settled.Key), receipt.GetClass(), receipt.GetId()
		e.By = k.Settled.By
		return one(e)
	case *journalv1.Entry_Reported:
		for _, r := range k.Reported.Refusals {
			e := ofCall(Refused, k.Reported.Call)
			e.Call, e.Refusal, e.Class, e.Forwarded = "", r, r.Class, r.Forwarded
			events = append(events, e)
		}
	case *journalv1.Entry_Adjusted:
		return one(ofAdjustment(k.Adjusted))
	case *journalv1.Entry_HoldBackEnded:
		e := &ledgerv1.Event{Kind: "HoldBackEnded", Key: hex.EncodeToString(k.HoldBackEnded.Key), Detail: "the call was calm, so its charge falls"}
		if surge := k.HoldBackEnded.Surge; surge != "" {
			e.Detail = "the stress price stays, because of a surge in " + surge
		}
		return one(e)
	case *journalv1.Entry_Delegated:
		c := k.Delegated
		return one(&ledgerv1.Event{
			Kind: "Delegated", Namespace: c.Issuer.GetNamespace(), ServiceAccount: c.Issuer.GetServiceAccount(), Pod: c.Issuer.GetPod(),
			Charges: quantities(c.Amounts), Budgets: budgets(c.Holders), Detail: "the capability " + c.Id,
		})
	case *journalv1.Entry_CapabilityEnded:
		ended := k.CapabilityEnded
		return one(&ledgerv1.Event{Kind: "CapabilityEnded", Namespace: ended.Namespace, By: ended.RevokedBy, Detail: "the capability " + ended.Id})
	}
	return events
}

func ofAdjustment(a *journalv1.Adjusted) *ledgerv1.Event {
	e := &ledgerv1.Event{Kind: "Settled", Namespace: a.Namespace, Class: a.Name.GetClass(), Receipt: a.Name.GetId(), By: a.By}
	if a.RefundId != nil {
		e.Kind = "Refunded"
	}
	var changes []string
	for i, after := range a.After[:min(len(a.Before), len(a.After))] {
		e.Charges = append(e.Charges, &ledgerv1.Quantity{Unit: after.Unit, Amount: amount.Amount(after.Charge).String()})
		changes = append(changes, amount.Amount(a.Before[i].Charge).String()+" "+after.Unit)
	}
	e.Detail = "in place of " + strings.Join(changes, ", ")
	if a.Correction != "" {
		e.Kind = "Corrected"
		e.Detail += ", because: " + a.Correction
	}
	return e
}

func ofRepairs(entry *journalv1.Entry) []*ledgerv1.Event {
	if skew := time.Duration(entry.GetClockRead().GetSkewNanos()); skew != 0 {
		return one(&ledgerv1.Event{Kind: "ClockJumped", Detail: "the clock differs from the ledger's time by " + skew.Round(time.Second).String()})
	}
	repaired := entry.GetRepaired()
	if repaired == nil {
		return nil
	}
	detail := fmt.Sprintf("%d totals changed", repaired.TotalsChanged)
	if repaired.UnixNanos != 0 {
		detail += ", and the time was set to " + time.Unix(0, repaired.UnixNanos).UTC().Format(time.RFC3339)
	}
	return one(&ledgerv1.Event{Kind: "Repaired", By: repaired.By, Detail: detail})
}

func ofPolicy(entry *journalv1.Entry) (events []*ledgerv1.Event) {
	switch k := entry.Kind.(type) {
	case *journalv1.Entry_BudgetsSet:
		for _, b := range k.BudgetsSet.Budgets {
			events = append(events, &ledgerv1.Event{Kind: "Budgets", Namespace: b.Namespace, Budgets: []string{b.Namespace + "/" + b.Name}, Detail: b.SpecJson})
		}
		if events == nil {
			return one(&ledgerv1.Event{Kind: "Budgets", Detail: "there are none"})
		}
	case *journalv1.Entry_ExceptionChanged:
		s, source := k.ExceptionChanged, k.ExceptionChanged.Source
		state := s.Decision
		if s.WasPresent && !s.Present {
			state = "Deleted"
		}
		return one(&ledgerv1.Event{
			Kind: "Exception", Namespace: source.GetNamespace(), Exception: source.GetNamespace() + "/" + source.GetName(),
			By: cmp.Or(s.DecidedBy, source.GetRequestedBy()), Detail: cmp.Or(state, "Pending") + ": " + source.GetSpecJson(),
		})
	case *journalv1.Entry_Frozen:
		namespace, _, _ := strings.Cut(k.Frozen.Budget, "/")
		return one(&ledgerv1.Event{Kind: map[bool]string{true: "Frozen", false: "Unfrozen"}[k.Frozen.Frozen], Namespace: namespace, Budgets: []string{k.Frozen.Budget}, By: k.Frozen.By})
	case *journalv1.Entry_Adopted:
		return one(&ledgerv1.Event{Kind: "Moved", Namespace: k.Adopted.Namespace, Detail: "its earlier events are in the tenant " + k.Adopted.FromTenant})
	case *journalv1.Entry_GapOpened:
		return one(&ledgerv1.Event{Kind: "HistoryLost", Detail: fmt.Sprint("the journal lacks a record that was at position ", k.GapOpened.Missing.GetPosition())})
	case *journalv1.Entry_GapAccepted:
		return one(&ledgerv1.Event{Kind: "GapAccepted"})
	case *journalv1.Entry_ClassesSet:
		for _, class := range k.ClassesSet.Classes {
			events = append(events, &ledgerv1.Event{Kind: "Classes", Class: class.Name, Detail: class.SpecJson})
		}
		if events == nil {
			return one(&ledgerv1.Event{Kind: "Classes", Detail: "there are none"})
		}
	case *journalv1.Entry_ToolSeen:
		seen := k.ToolSeen
		return one(&ledgerv1.Event{Kind: "ToolSeen", Class: seen.Class, Detail: fmt.Sprintf("%s at %s is %s, and is pinned at %s", seen.Tool, seen.Host, seen.Digest, seen.Pin)})
	}
	return events
}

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

// These are the kinds of event that other code tests for.
const (
	Admitted  = "Admitted"
	Denied    = "Denied"
	Refused   = "Refused"
	Cancelled = "Cancelled"
)

// Kinds lists every kind of event. Users filter by these, so they never change.
var Kinds = []string{
	Admitted, Denied, Refused, "Held", "Confirmed", Cancelled, "Unknown", "Expired", "Refunded", "Settled",
	"HoldBackEnded", "Delegated", "CapabilityEnded", "Exception", "Budgets", "Frozen", "Unfrozen", "Moved",
	"HistoryLost", "GapAccepted", "Classes", "ToolSeen", "Corrected", "ClockJumped", "Repaired",
}

// Events describes a batch of entries. An event whose entry names no namespace gets that of the tenant's root.
func Events(tenant string, position uint64, b *journalv1.Batch) (events []*ledgerv1.Event) {
	at := timestamppb.New(time.Unix(0, b.UnixNanos))
	for _, entry := range b.Entries {
		events = append(events, spendingEvents(entry)...)
		events = append(events, policyEvents(entry)...)
		events = append(events, repairEvents(entry)...)
	}
	for _, e := range events {
		e.Time = at
		e.Tenant = tenant
		e.Position = position
		e.Namespace = cmp.Or(e.Namespace, tenant)
	}
	return events
}

func one(e *ledgerv1.Event) []*ledgerv1.Event { return []*ledgerv1.Event{e} }

func callEvent(kind string, c *journalv1.Call) *ledgerv1.Event {
	e := &ledgerv1.Event{
		Kind:           kind,
		Namespace:      c.GetNamespace(),
		ServiceAccount: c.GetServiceAccount(),
		Pod:            c.GetPod(),
		Call:           c.GetId(),
		Trace:          hex.EncodeToString(c.GetTraceId()),
		Confidence:     c.GetConfidence(),
		Charges:        quantities(c.GetCharges()),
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

// budgets names the budgets that paid. It leaves out the ledger's own accounts, which have a # in their names.
func budgets(holders []*journalv1.Holder) (ids []string) {
	for _, h := range holders {
		if id := strings.TrimSuffix(h.Budget, "#approved"); !strings.Contains(id, "#") && !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids
}

var outcomes = map[journalv1.Outcome]string{
	journalv1.Outcome_OUTCOME_CONFIRMED: "Confirmed",
	journalv1.Outcome_OUTCOME_CANCELLED: Cancelled,
	journalv1.Outcome_OUTCOME_UNKNOWN:   "Unknown",
	journalv1.Outcome_OUTCOME_EXPIRED:   "Expired",
}

// Outcome returns the kind of the event that ends a reservation.
func Outcome(o journalv1.Outcome) string { return outcomes[o] }

func spendingEvents(entry *journalv1.Entry) (events []*ledgerv1.Event) {
	switch k := entry.Kind.(type) {
	case *journalv1.Entry_Admitted:
		return one(admissionEvent(k.Admitted))
	case *journalv1.Entry_Denied:
		e := callEvent(Denied, k.Denied.Call)
		e.Denial = k.Denied.Denial
		e.Forwarded = k.Denied.Forwarded
		e.Pricings = k.Denied.Pricings
		e.Exception = k.Denied.Denial.GetException()
		return one(e)
	case *journalv1.Entry_Settled:
		receipt := k.Settled.Receipt.GetName()
		e := callEvent(Outcome(k.Settled.Outcome), k.Settled.Call)
		e.Key = hex.EncodeToString(k.Settled.Key)
		e.Class = receipt.GetClass()
		e.Receipt = receipt.GetId()
		e.By = k.Settled.By
		return one(e)
	case *journalv1.Entry_Reported:
		for _, r := range k.Reported.Refusals {
			e := callEvent(Refused, k.Reported.Call)
			e.Call = ""
			e.Refusal = r
			e.Class = r.Class
			e.Forwarded = r.Forwarded
			events = append(events, e)
		}
	case *journalv1.Entry_Adjusted:
		return one(adjustmentEvent(k.Adjusted))
	case *journalv1.Entry_HoldBackEnded:
		detail := "the call was calm, so its charge falls"
		if surge := k.HoldBackEnded.Surge; surge != "" {
			detail = "the stress price stays, because of a surge in " + surge
		}
		return one(&ledgerv1.Event{Kind: "HoldBackEnded", Key: hex.EncodeToString(k.HoldBackEnded.Key), Detail: detail})
	case *journalv1.Entry_Delegated:
		c := k.Delegated
		return one(&ledgerv1.Event{
			Kind: "Delegated", Namespace: c.Issuer.GetNamespace(), ServiceAccount: c.Issuer.GetServiceAccount(), Pod: c.Issuer.GetPod(),
			Charges: quantities(c.Amounts), Budgets: budgets(c.Holders), Detail: "the capability " + c.Id,
		})
	case *journalv1.Entry_CapabilityEnded:
		ended := k.CapabilityEnded
		detail := "the capability " + ended.Id
		return one(&ledgerv1.Event{Kind: "CapabilityEnded", Namespace: ended.Namespace, By: ended.RevokedBy, Detail: detail})
	}
	return events
}

func admissionEvent(a *journalv1.Admitted) *ledgerv1.Event {
	e := callEvent(Admitted, a.Call)
	e.Key = hex.EncodeToString(a.Key)
	e.Budgets = budgets(a.Holders)
	e.Denial = a.Observed
	e.Forwarded = a.Observed != nil
	e.Exception = a.Exception
	e.By = a.ApprovedBy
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
	return e
}

// adjustmentEvent describes a later change to a call's charge: a settlement, a refund or a correction.
func adjustmentEvent(a *journalv1.Adjusted) *ledgerv1.Event {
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

func repairEvents(entry *journalv1.Entry) []*ledgerv1.Event {
	if skew := time.Duration(entry.GetClockRead().GetSkewNanos()); skew != 0 {
		detail := "the clock differs from the ledger's time by " + skew.Round(time.Second).String()
		return one(&ledgerv1.Event{Kind: "ClockJumped", Detail: detail})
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

func policyEvents(entry *journalv1.Entry) (events []*ledgerv1.Event) {
	switch k := entry.Kind.(type) {
	case *journalv1.Entry_BudgetsSet:
		for _, b := range k.BudgetsSet.Budgets {
			id := b.Namespace + "/" + b.Name
			events = append(events, &ledgerv1.Event{Kind: "Budgets", Namespace: b.Namespace, Budgets: []string{id}, Detail: b.SpecJson})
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
		kind := "Unfrozen"
		if k.Frozen.Frozen {
			kind = "Frozen"
		}
		return one(&ledgerv1.Event{Kind: kind, Namespace: namespace, Budgets: []string{k.Frozen.Budget}, By: k.Frozen.By})
	case *journalv1.Entry_Adopted:
		detail := "its earlier events are in the tenant " + k.Adopted.FromTenant
		return one(&ledgerv1.Event{Kind: "Moved", Namespace: k.Adopted.Namespace, Detail: detail})
	case *journalv1.Entry_GapOpened:
		detail := fmt.Sprint("the journal lacks a record that was at position ", k.GapOpened.Missing.GetPosition())
		return one(&ledgerv1.Event{Kind: "HistoryLost", Detail: detail})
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
		detail := fmt.Sprintf("%s at %s is %s, and is pinned at %s", seen.Tool, seen.Host, seen.Digest, seen.Pin)
		return one(&ledgerv1.Event{Kind: "ToolSeen", Class: seen.Class, Detail: detail})
	}
	return events
}

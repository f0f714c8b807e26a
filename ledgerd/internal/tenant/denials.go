package tenant

import (
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

var historyLost = &ledgerv1.Denial{
	Code: denial.HistoryLost,
	Message: "the ledger has lost part of its history, so its balances may be too low; " +
		"an operator must accept that with the annotation " + v1alpha1.AnnotationAcceptGap + " on the top budget",
}

// objections is what some budgets have against a call. Either may be nil.
type objections struct {
	// enforced stops the call, and observed is what a budget that only observes would have said.
	enforced, observed *ledgerv1.Denial
}

// exceeded explains a breach of a limit. It returns nil for none.
func exceeded(b *ledger.Breach) *ledgerv1.Denial {
	if b == nil {
		return nil
	}
	d := &ledgerv1.Denial{
		Code: denial.BudgetExceeded, Budget: b.Budget, Agent: b.Agent, Unit: b.Limit.Unit,
		Charge: b.Charge.String(), Free: b.Free.String(), Limit: b.Limit.Amount.String(), Window: b.Limit.Label,
	}
	holder := "the budget " + b.Budget
	switch {
	case b.Holder == ledger.EscrowHolder(b.Agent):
		holder = "the capability"
		d.Code, d.Budget, d.Agent = denial.CapabilityExceeded, "", ""
	case b.Agent != "":
		holder = "this agent's share of " + holder
	}
	when := "waiting will not help"
	if !b.FitsAt.IsZero() {
		at := b.FitsAt.Add(time.Second - 1).Truncate(time.Second)
		d.FitsAt = timestamppb.New(at)
		when = "it would fit at " + at.Format(time.RFC3339)
	}
	d.Message = fmt.Sprintf("this call is charged %s %s, but %s has %s free of %s (%s); %s",
		b.Charge.Short(), d.Unit, holder, b.Free.Short(), b.Limit.Amount.Short(), d.Window, when)
	return d
}

// withNote adds to a denial's message. It returns a copy, because a route may share the original.
func withNote(d *ledgerv1.Denial, note string) *ledgerv1.Denial {
	d = proto.CloneOf(d)
	d.Message += "; " + note
	return d
}

// withException is withNote for a note about an exception.
func withException(d *ledgerv1.Denial, e *exception, note string) *ledgerv1.Denial {
	d = withNote(d, "the exception "+e.id()+" "+note)
	d.Exception = e.id()
	return d
}

package tenant

import (
	"math"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// exposurePoints is how many steps a budget's past is given in.
const exposurePoints = 120

// Status returns the balances and all else that controllers report. The caller adds the journal's head.
func (t *Turn) Status() *ledgerv1.Tenant {
	status := &ledgerv1.Tenant{
		Name:             t.config.Name,
		Gap:              t.gap,
		Faults:           t.Faults(),
		OpenReservations: uint64(t.ledger.Open()),
		Exceptions:       t.exceptionStatuses(),
		Correlations:     t.detectors.statuses(t.now()),
		Repricings:       t.repricings(),
	}
	for _, b := range t.forest.Budgets {
		status.Budgets = append(status.Budgets, t.budgetStatus(b))
	}
	return status
}

func (t *Turn) budgetStatus(b *policy.Budget) *ledgerv1.BudgetStatus {
	status := &ledgerv1.BudgetStatus{Namespace: b.Namespace, Name: b.Name}
	if problem := t.forest.Problem(b); problem != nil {
		status.Problem, status.ProblemMessage = problem.Reason, problem.String()
	}
	if len(b.Faults) > 0 {
		return status
	}
	status.Pressure = t.pressure(b)
	var g gate
	g.applyPressure(b, status.Pressure, math.MaxInt32, b.Observe)
	status.Frozen = b.Frozen || t.frozen[b.ID()] || g.stop != nil
	for _, limit := range b.Limits {
		status.Limits = append(status.Limits, t.balance(ledger.Holder{Budget: b.ID()}, limit))
	}
	return status
}

func (t *Turn) balance(h ledger.Holder, limit ledger.Limit) *ledgerv1.Balance {
	own := t.ledger.Balance(h, limit)
	stressed := t.ledger.Balance(h, ledger.Limit{Unit: ledger.Stressed + limit.Unit, Window: limit.Window})
	var approved ledger.Balance
	if h.Agent == "" {
		approved = t.ledger.Balance(approvedHolder(h.Budget), limit)
	}
	return &ledgerv1.Balance{
		Unit: limit.Unit, Window: limit.Label, Amount: limit.Amount.String(),
		Reserved: own.Reserved.String(), Committed: own.Committed.String(), Free: own.Free.String(),
		Diversified: own.Diversified.String(), Stressed: stressed.Used().String(), Approved: approved.Used().String(),
	}
}

// Views returns what people are shown of each budget, besides its status. They are in the same order.
func (t *Turn) Views() (views []*ledgerv1.BudgetView) {
	units := t.input.Classes.Units()
	for _, b := range t.forest.Budgets {
		view := &ledgerv1.BudgetView{Parent: b.Parent(), State: b.Mode(), UnbudgetedUnits: t.forest.Unbudgeted(b, units)}
		// Until the ledger has been given the classes, it cannot say what they charge in.
		if t.input.Classes != nil {
			view.UnchargedUnits = units.Uncharged(b.Units)
		}
		for _, limit := range b.Limits {
			view.Rooms = append(view.Rooms, roomView(t.ledger.Room(ledger.Holder{Budget: b.ID()}, limit)))
		}
		views = append(views, view)
	}
	return views
}

func roomView(room ledger.Room) *ledgerv1.Room {
	if room.Next == 0 {
		return &ledgerv1.Room{}
	}
	return &ledgerv1.Room{Next: room.Next.String(), NextAt: timestamppb.New(room.NextAt), AllAt: timestamppb.New(room.AllAt)}
}

// Exposure returns what a budget's limits counted in the past.
func (t *Turn) Exposure(req *ledgerv1.GetExposureRequest) (*ledgerv1.GetExposureResponse, error) {
	span := req.Span.AsDuration()
	if span < time.Minute || span > ledger.MaxWindow {
		return nil, errorf(Invalid, "the span must be from a minute to 366 days")
	}
	budget := t.forest.Budget(req.Namespace, req.Name)
	if budget == nil || len(budget.Faults) > 0 {
		return nil, errorf(NotFound, "there is no valid budget %.63s/%.253s", req.Namespace, req.Name)
	}
	resp := &ledgerv1.GetExposureResponse{}
	for stepsBack := exposurePoints; stepsBack >= 0; stepsBack-- {
		resp.Times = append(resp.Times, timestamppb.New(t.Now().Add(-span/exposurePoints*time.Duration(stepsBack))))
	}
	own := ledger.Holder{Budget: budget.ID()}
	for _, limit := range budget.Limits {
		e := &ledgerv1.Exposure{Now: t.balance(own, limit)}
		for _, at := range resp.Times {
			e.Committed = append(e.Committed, t.ledger.CommittedAt(own, limit, at.AsTime()).Float())
			e.Approved = append(e.Approved, t.ledger.CommittedAt(approvedHolder(budget.ID()), limit, at.AsTime()).Float())
		}
		resp.Limits = append(resp.Limits, e)
	}
	return resp, nil
}

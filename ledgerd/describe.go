package ledgerd

import (
	"cmp"
	"context"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/internal/version"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const exposurePoints = 120

// GetVersion implements AuditService.
func (*Server) GetVersion(context.Context, *ledgerv1.GetVersionRequest) (*ledgerv1.GetVersionResponse, error) {
	return &ledgerv1.GetVersionResponse{Version: version.String()}, nil
}

// Describe implements AuditService.
func (s *Server) Describe(ctx context.Context, req *ledgerv1.DescribeRequest) (*ledgerv1.DescribeResponse, error) {
	who, resp, names := newViewer(ctx), &ledgerv1.DescribeResponse{}, s.tenantNames()
	if req.Namespace != "" {
		if _, err := authorize(ctx, Right{Verb: "get", Namespace: req.Namespace}); err != nil {
			return nil, err
		}
		names = []string{s.home(req.Namespace)}
	}
	for _, name := range names {
		j := s.tenant(name)
		if j == nil || !slices.ContainsFunc(j.namespaces(), who.sees) {
			continue
		}
		tree, err := s.describe(ctx, j, who)
		if err == nil && req.Namespace != "" {
			tree.Activity, err = s.activity(ctx, j, who)
		}
		if err != nil {
			return nil, err
		}
		resp.Trees = append(resp.Trees, tree)
	}
	return resp, who.err
}

func (s *Server) describe(ctx context.Context, j *tenantJournal, who *viewer) (*ledgerv1.Tree, error) {
	var views []*ledgerv1.BudgetView
	status, err := s.statusAfter(ctx, j, func(t *tenant, _ *journalv1.Batch) { views = t.views() })
	if err != nil {
		return nil, err
	}
	tree := &ledgerv1.Tree{Tenant: j.name, Head: status.Head, HistoryLost: status.Gap != "", Correlations: status.Correlations, Faults: status.Faults}
	for i, view := range views {
		if view.Status = status.Budgets[i]; view.Status.Frozen {
			view.State = "Frozen"
		}
		if view.State = cmp.Or(view.Status.Problem, view.State); who.sees(view.Status.Namespace) {
			tree.Budgets = append(tree.Budgets, view)
		}
	}
	for _, e := range status.Exceptions {
		if who.sees(e.Exception.Namespace) {
			tree.Exceptions = append(tree.Exceptions, e)
		}
	}
	return tree, nil
}

// views lacks what status has, in the same order.
func (t *tenant) views() (views []*ledgerv1.BudgetView) {
	classes := t.server.published.Load().classes
	units := classes.Units()
	for _, b := range t.forest.Budgets {
		view := &ledgerv1.BudgetView{Parent: b.Parent(), State: b.Mode(), UnbudgetedUnits: t.forest.Unbudgeted(b, units)}
		// Until the ledger has been given the classes, it cannot say what they charge in.
		if classes != nil {
			view.UnchargedUnits = units.Uncharged(b.Units)
		}
		for _, limit := range b.Limits {
			room := &ledgerv1.Room{}
			if r := t.ledger.Room(ledger.Holder{Budget: b.ID()}, limit); r.Next > 0 {
				room.Next, room.NextAt, room.AllAt = r.Next.String(), timestamppb.New(r.NextAt), timestamppb.New(r.AllAt)
			}
			view.Rooms = append(view.Rooms, room)
		}
		views = append(views, view)
	}
	return views
}

// GetExposure implements AuditService.
func (s *Server) GetExposure(ctx context.Context, req *ledgerv1.GetExposureRequest) (*ledgerv1.GetExposureResponse, error) {
	if _, err := authorize(ctx, Right{Verb: "get", Namespace: req.Namespace}); err != nil {
		return nil, err
	}
	span := req.Span.AsDuration()
	if span < time.Minute || span > ledger.MaxWindow {
		return nil, invalid("the span must be from a minute to 366 days")
	}
	j, err := s.existingJournal(req.Namespace)
	if err != nil {
		return nil, err
	}
	return decide(ctx, j, func(t *tenant, _ *journalv1.Batch) (*ledgerv1.GetExposureResponse, error) {
		budget := t.forest.Budget(req.Namespace, req.Name)
		if budget == nil || len(budget.Faults) > 0 {
			return nil, failed(connect.CodeNotFound, "there is no valid budget %.63s/%.253s", req.Namespace, req.Name)
		}
		return t.exposure(budget, span), nil
	})
}

func (t *tenant) exposure(budget *policy.Budget, span time.Duration) *ledgerv1.GetExposureResponse {
	resp, own := &ledgerv1.GetExposureResponse{}, ledger.Holder{Budget: budget.ID()}
	for before := exposurePoints; before >= 0; before-- {
		resp.Times = append(resp.Times, timestamppb.New(t.ledger.Now().Add(-span/exposurePoints*time.Duration(before))))
	}
	for _, limit := range budget.Limits {
		e := &ledgerv1.Exposure{Now: t.balance(own, limit)}
		for _, at := range resp.Times {
			e.Committed = append(e.Committed, t.ledger.CommittedAt(own, limit, at.AsTime()).Float())
			e.Approved = append(e.Approved, t.ledger.CommittedAt(approvedHolder(budget.ID()), limit, at.AsTime()).Float())
		}
		resp.Limits = append(resp.Limits, e)
	}
	return resp
}

package ledgerd

import (
	"context"
	"slices"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/version"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
)

// GetVersion implements AuditService.
func (*Server) GetVersion(context.Context, *ledgerv1.GetVersionRequest) (*ledgerv1.GetVersionResponse, error) {
	return &ledgerv1.GetVersionResponse{Version: version.String()}, nil
}

// Describe implements AuditService.
func (s *Server) Describe(ctx context.Context, req *ledgerv1.DescribeRequest) (*ledgerv1.DescribeResponse, error) {
	who := newViewer(ctx)
	logs, err := s.readableTenants(who, req.Namespace)
	if err != nil {
		return nil, err
	}
	resp := &ledgerv1.DescribeResponse{}
	for _, log := range logs {
		// A namespace that has no budgets here is not told of the tenant.
		if !slices.ContainsFunc(log.namespaces(), who.sees) {
			continue
		}
		tree, err := log.describe(ctx, who)
		if err == nil && req.Namespace != "" {
			tree.Activity, err = s.activity(ctx, log, who)
		}
		if err != nil {
			return nil, err
		}
		resp.Trees = append(resp.Trees, tree)
	}
	return resp, who.err
}

func (l *tenantLog) describe(ctx context.Context, who *viewer) (*ledgerv1.Tree, error) {
	var views []*ledgerv1.BudgetView
	status, err := l.statusFrom(ctx, func(turn *tenant.Turn) *ledgerv1.Tenant {
		views = turn.Views()
		return turn.Status()
	})
	if err != nil {
		return nil, err
	}
	tree := &ledgerv1.Tree{
		Tenant: l.name, Head: status.Head, HistoryLost: status.Gap != "", Correlations: status.Correlations, Faults: status.Faults,
	}
	for i, view := range views {
		view.Status = status.Budgets[i]
		if view.Status.Problem != "" {
			view.State = view.Status.Problem
		} else if view.Status.Frozen {
			view.State = "Frozen"
		}
		if who.sees(view.Status.Namespace) {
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

// GetExposure implements AuditService.
func (s *Server) GetExposure(ctx context.Context, req *ledgerv1.GetExposureRequest) (*ledgerv1.GetExposureResponse, error) {
	_, log, err := s.asPerson(ctx, Right{Verb: "get", Namespace: req.Namespace}, "")
	if err != nil {
		return nil, err
	}
	return decide(ctx, log, func(turn *tenant.Turn) (*ledgerv1.GetExposureResponse, error) { return turn.Exposure(req) })
}

// ListRecords implements AuditService.
func (s *Server) ListRecords(ctx context.Context, req *ledgerv1.ListRecordsRequest) (*ledgerv1.ListRecordsResponse, error) {
	log := s.tenant(req.Tenant)
	namespaces := []string{req.Tenant}
	if log != nil {
		namespaces = log.namespaces()
	}
	for _, namespace := range namespaces {
		if _, err := authorize(ctx, Right{Verb: "get", Namespace: namespace}); err != nil {
			return nil, err
		}
	}
	if log == nil {
		return nil, failed(connect.CodeNotFound, "there is no tenant %.63q", req.Tenant)
	}
	endScan, err := s.beginScan()
	if err != nil {
		return nil, err
	}
	defer endScan()

	resp := &ledgerv1.ListRecordsResponse{More: true}
	if req.After == 0 {
		base, err := s.store.Base(ctx, log.name)
		if err != nil {
			return nil, unavailable(err)
		}
		resp.Base = s.position(log.name, base.Head)
	}
	after, size := min(req.After, maxPosition), 0
	for resp.More && size < maxPageBytes {
		records, err := s.store.Records(ctx, log.name, after, scanRecords)
		if err != nil {
			return nil, unavailable(err)
		}
		for _, r := range records {
			resp.Records = append(resp.Records, &ledgerv1.Record{Position: r.Position, Hash: r.Hash[:], Payload: r.Payload})
			after = r.Position
			size += len(r.Payload)
		}
		resp.More = len(records) == scanRecords
	}
	return resp, nil
}

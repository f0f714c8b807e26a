package ledgerd

import (
	"context"
	"encoding/hex"
	"fmt"
	"math"
	"slices"
	"time"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
	"irbudget.dev/irbudget/ledgerd/store"
)

// GetLedger implements StatusService.
func (s *Server) GetLedger(context.Context, *ledgerv1.GetLedgerRequest) (*ledgerv1.GetLedgerResponse, error) {
	resp := &ledgerv1.GetLedgerResponse{Id: s.store.ID(), Tenants: s.tenantNames(), ChangedTools: s.published.Load().changedTools}
	if classes := s.published.Load().classes; classes != nil {
		resp.ClassesRevision = classes.Revision
	}
	for _, name := range resp.Tenants {
		j := s.tenant(name)
		if !j.vouched.Load() {
			resp.UncheckedTenants = append(resp.UncheckedTenants, name)
		}
		if last := j.status.Load(); last != nil {
			resp.Repricings = append(resp.Repricings, last.Repricings...)
		}
	}
	return resp, nil
}

// GetTenant implements StatusService.
func (s *Server) GetTenant(ctx context.Context, req *ledgerv1.GetTenantRequest) (*ledgerv1.GetTenantResponse, error) {
	j := s.tenant(req.Tenant)
	if j == nil {
		return nil, connect.NewError(connect.CodeNotFound, fmt.Errorf("there is no tenant %.63q; a tenant is named after the namespace of its root budget", req.Tenant))
	}
	var refusals []*ledgerv1.Refusal
	status, err := s.statusAfter(ctx, j, func(t *tenant, _ *journalv1.Batch) { refusals = slices.Clone(t.refusals) })
	if err != nil {
		return nil, err
	}
	return &ledgerv1.GetTenantResponse{Tenant: status, Refusals: refusals}, nil
}

// datedStatus must not be changed.
type datedStatus struct {
	*ledgerv1.Tenant
	at time.Time
}

// recentStatuses has every tenant only in the replica that the controllers sync.
func (s *Server) recentStatuses() (statuses []*ledgerv1.Tenant) {
	for _, name := range s.tenantNames() {
		if last := s.tenant(name).status.Load(); last != nil && time.Since(last.at) < 15*time.Second {
			statuses = append(statuses, last.Tenant)
		}
	}
	return statuses
}

// statusAfter runs change, and returns the tenant's status once it is durable.
func (s *Server) statusAfter(ctx context.Context, j *tenantJournal, change func(*tenant, *journalv1.Batch)) (*ledgerv1.Tenant, error) {
	var status *ledgerv1.Tenant
	head, err := j.do(ctx, func(t *tenant, b *journalv1.Batch) {
		change(t, b)
		status = t.status()
	})
	if err != nil {
		return nil, err
	}
	status.Name = j.name
	for _, r := range status.Repricings {
		r.Tenant = j.name
	}
	nameTenant(status.Faults, j.name)
	status.Head = s.position(j.name, head)
	j.status.Store(&datedStatus{status, time.Now()})
	return status, nil
}

func (s *Server) position(tenant string, head store.Head) *ledgerv1.Position {
	return &ledgerv1.Position{LedgerId: s.store.ID(), Tenant: tenant, Position: head.Position, Hash: hex.EncodeToString(head.Hash[:])}
}

func (t *tenant) status() *ledgerv1.Tenant {
	status := &ledgerv1.Tenant{Gap: t.gap, OpenReservations: uint64(t.ledger.Open()), Exceptions: t.exceptionStatuses(), Correlations: t.correlationStatuses(), Repricings: t.repricings()}
	status.Faults = t.faults()
	for _, b := range t.forest.Budgets {
		budget := &ledgerv1.BudgetStatus{Namespace: b.Namespace, Name: b.Name}
		status.Budgets = append(status.Budgets, budget)
		if p := t.forest.Problem(b); p != nil {
			budget.Problem, budget.ProblemMessage = p.Reason, p.String()
		}
		if len(b.Faults) > 0 {
			continue
		}
		budget.Pressure = t.pressure(b)
		var g gate
		g.press(b, budget.Pressure, math.MaxInt32, b.Observe)
		budget.Frozen = b.Frozen || t.frozen[b.ID()] || g.stop != nil
		for _, limit := range b.Limits {
			budget.Limits = append(budget.Limits, t.balance(ledger.Holder{Budget: b.ID()}, limit))
		}
	}
	return status
}

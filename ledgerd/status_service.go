package ledgerd

import (
	"context"
	"encoding/hex"
	"time"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
	"irbudget.dev/irbudget/ledgerd/store"
)

// recentFor is how long a tenant's last status is good enough for metrics.
const recentFor = 15 * time.Second

// GetLedger implements StatusService.
func (s *Server) GetLedger(context.Context, *ledgerv1.GetLedgerRequest) (*ledgerv1.GetLedgerResponse, error) {
	current := s.published.Load()
	resp := &ledgerv1.GetLedgerResponse{Id: s.store.ID(), Tenants: s.tenantNames(), ChangedTools: current.ChangedTools}
	if current.Classes != nil {
		resp.ClassesRevision = current.Classes.Revision
	}
	for _, name := range resp.Tenants {
		log := s.tenant(name)
		if !log.historyVerified.Load() {
			resp.UncheckedTenants = append(resp.UncheckedTenants, name)
		}
		if last := log.status.Load(); last != nil {
			resp.Repricings = append(resp.Repricings, last.Repricings...)
		}
	}
	return resp, nil
}

// GetTenant implements StatusService.
func (s *Server) GetTenant(ctx context.Context, req *ledgerv1.GetTenantRequest) (*ledgerv1.GetTenantResponse, error) {
	log := s.tenant(req.Tenant)
	if log == nil {
		return nil, failed(connect.CodeNotFound, "there is no tenant %.63q; a tenant is named after the namespace of its root budget", req.Tenant)
	}
	var refusals []*ledgerv1.Refusal
	status, err := log.statusFrom(ctx, func(turn *tenant.Turn) *ledgerv1.Tenant {
		refusals = turn.Refusals()
		return turn.Status()
	})
	if err != nil {
		return nil, err
	}
	return &ledgerv1.GetTenantResponse{Tenant: status, Refusals: refusals}, nil
}

// datedStatus is shared by its readers, and must not be changed.
type datedStatus struct {
	*ledgerv1.Tenant
	at time.Time
}

// statusFrom runs an operation that returns the tenant's status. Once that is durable, it adds the journal's head and keeps the result.
func (l *tenantLog) statusFrom(ctx context.Context, operation func(*tenant.Turn) *ledgerv1.Tenant) (*ledgerv1.Tenant, error) {
	var status *ledgerv1.Tenant
	head, err := l.Do(ctx, func(turn *tenant.Turn) { status = operation(turn) })
	if err != nil {
		return nil, l.server.logError(ctx, err)
	}
	status.Head = l.server.position(l.name, head)
	l.status.Store(&datedStatus{status, time.Now()})
	return status, nil
}

// recentStatuses is for metrics. Only the replica that the controllers sync has one of every tenant.
func (s *Server) recentStatuses() (statuses []*ledgerv1.Tenant) {
	for _, name := range s.tenantNames() {
		if last := s.tenant(name).status.Load(); last != nil && time.Since(last.at) < recentFor {
			statuses = append(statuses, last.Tenant)
		}
	}
	return statuses
}

func (s *Server) position(journal string, head store.Head) *ledgerv1.Position {
	return &ledgerv1.Position{LedgerId: s.store.ID(), Tenant: journal, Position: head.Position, Hash: hex.EncodeToString(head.Hash[:])}
}

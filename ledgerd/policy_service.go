package ledgerd

import (
	"cmp"
	"context"
	"encoding/hex"
	"slices"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
	"irbudget.dev/irbudget/ledgerd/store"
)

const maxBudgets = 10_000

// SyncTenant implements PolicyService.
func (s *Server) SyncTenant(ctx context.Context, req *ledgerv1.SyncTenantRequest) (*ledgerv1.SyncTenantResponse, error) {
	if err := checkSync(req); err != nil {
		return nil, err
	}
	if len(req.Budgets)+len(req.Exceptions) == 0 && s.tenant(req.Tenant) == nil {
		return &ledgerv1.SyncTenantResponse{Tenant: &ledgerv1.Tenant{Name: req.Tenant}}, nil
	}
	missing, err := s.missingWitnesses(ctx, req.Witnesses)
	if err != nil {
		return nil, err
	}
	log, err := s.ensureTenant(req.Tenant)
	if err != nil {
		return nil, err
	}

	status, elsewhere, err := s.setPolicy(ctx, log, req, missing)
	if err == nil && len(elsewhere) > 0 {
		for _, namespace := range elsewhere {
			if err := s.move(ctx, namespace, log); err != nil {
				return nil, err
			}
		}
		status, elsewhere, err = s.setPolicy(ctx, log, req, missing)
	}
	if err != nil {
		return nil, err
	}
	if len(elsewhere) > 0 {
		return nil, refusalError(tenant.ErrOvertaken)
	}
	log.historyVerified.Store(true)
	return &ledgerv1.SyncTenantResponse{Tenant: status}, nil
}

// setPolicy sets the budgets and the exceptions, unless some budgets' accounts are
// in another tenant. It then returns their namespaces, which have to move first.
func (s *Server) setPolicy(
	ctx context.Context, log *tenantLog, req *ledgerv1.SyncTenantRequest, missing []*ledgerv1.Position,
) (*ledgerv1.Tenant, []string, error) {
	var elsewhere []string
	status, err := log.statusFrom(ctx, func(turn *tenant.Turn) *ledgerv1.Tenant {
		turn.CheckHistory(missing, req.AcceptGap)
		for _, b := range req.Budgets {
			isHere := s.home(b.Namespace) == log.name && !turn.HasLeft(b.Namespace)
			if !isHere && !slices.Contains(elsewhere, b.Namespace) {
				elsewhere = append(elsewhere, b.Namespace)
			}
		}
		if len(elsewhere) > 0 {
			return turn.Status()
		}
		turn.SetBudgets(req.Budgets)
		refused := turn.SetExceptions(req.Exceptions)
		status := turn.Status()
		status.Exceptions = append(status.Exceptions, refused...)
		return status
	})
	if err != nil {
		return nil, nil, err
	}
	return status, elsewhere, nil
}

func checkSync(req *ledgerv1.SyncTenantRequest) error {
	if !isNamespace(req.Tenant) {
		return invalid("the tenant %.63q is not a namespace's name", req.Tenant)
	}
	if len(req.Budgets) > maxBudgets || len(req.Witnesses) > maxBudgets {
		return invalid("a tenant may have at most %d budgets", maxBudgets)
	}
	if slices.ContainsFunc(req.Exceptions, func(e *ledgerv1.Exception) bool { return e.Name == "" || e.Namespace == "" }) {
		return invalid("an exception needs a namespace and a name")
	}
	seen := map[[2]string]bool{}
	for _, b := range req.Budgets {
		id := [2]string{b.Namespace, b.Name}
		if !isNamespace(b.Namespace) || b.Name == "" || len(b.Name) > tenant.MaxNameBytes || seen[id] {
			return invalid("the budget %.63s/%.253s has no valid name, or is given twice", b.Namespace, b.Name)
		}
		seen[id] = true
	}
	return nil
}

// CheckHistory implements PolicyService.
func (s *Server) CheckHistory(ctx context.Context, req *ledgerv1.CheckHistoryRequest) (*ledgerv1.CheckHistoryResponse, error) {
	log := s.tenant(req.Tenant)
	if log == nil || len(req.Witnesses) > maxBudgets {
		return nil, invalid("there is no tenant %.63q, or it has over %d witnesses", req.Tenant, maxBudgets)
	}
	missing, err := s.missingWitnesses(ctx, req.Witnesses)
	if err != nil {
		return nil, err
	}
	if err := log.do(ctx, func(turn *tenant.Turn) { turn.CheckHistory(missing, "") }); err != nil {
		return nil, err
	}
	log.historyVerified.Store(true)
	return &ledgerv1.CheckHistoryResponse{}, nil
}

// missingWitnesses takes positions that the ledger has reported, and returns those that this store
// lacks. Comparing hashes also catches a backup that has since grown past a position.
func (s *Server) missingWitnesses(ctx context.Context, witnesses []*ledgerv1.Position) (missing []*ledgerv1.Position, _ error) {
	latestFirst := slices.SortedFunc(slices.Values(witnesses), func(a, b *ledgerv1.Position) int {
		return cmp.Compare(b.Position, a.Position)
	})
	// A journal that has its latest witness has the earlier ones too, because they are chained.
	hasLatest := map[string]bool{}
	for _, w := range latestFirst {
		hash, err := hex.DecodeString(w.Hash)
		if err != nil || w.LedgerId != s.store.ID() {
			missing = append(missing, w)
			continue
		}
		if hasLatest[w.Tenant] {
			continue
		}
		head := store.Head{Position: w.Position}
		copy(head.Hash[:], hash)
		found, err := s.store.Contains(ctx, w.Tenant, head)
		if err != nil {
			return nil, unavailable(err)
		}
		if _, seen := hasLatest[w.Tenant]; !seen {
			hasLatest[w.Tenant] = found
		}
		if !found {
			missing = append(missing, w)
		}
	}
	return missing, nil
}

package controllers

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	ctrl "sigs.k8s.io/controller-runtime"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
)

// historyChecker shows this manager's own replica of ledgerd what the budgets
// have witnessed. It runs in every manager, since only the leader's replica is synced.
type historyChecker struct {
	ledger  Ledger
	trees   *trees
	checked atomic.Bool
}

func (*historyChecker) NeedLeaderElection() bool { return false }

func (h *historyChecker) Start(ctx context.Context) error {
	for {
		err := h.check(ctx)
		if h.checked.Store(err == nil); err != nil {
			ctrl.LoggerFrom(ctx).V(1).Info("Cannot check the ledger's history", "cause", err.Error())
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pollEvery):
		}
	}
}

func (h *historyChecker) check(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, ledgerTimeout)
	defer cancel()
	ledger, failed := h.ledger.GetLedger(ctx, &ledgerv1.GetLedgerRequest{})
	if len(ledger.GetUncheckedTenants()) > 0 {
		h.trees.invalidate() // only the leader hears of changes
	}
	for _, tenant := range ledger.GetUncheckedTenants() {
		_, budgets, err := h.trees.tenant(ctx, tenant)
		if err == nil {
			_, err = h.ledger.CheckHistory(ctx, &ledgerv1.CheckHistoryRequest{Tenant: tenant, Witnesses: witnesses(budgets)})
		}
		failed = errors.Join(failed, err)
	}
	return failed
}

// ready keeps a rolling update from going on before this replica can take calls.
func (h *historyChecker) ready(*http.Request) error {
	if !h.checked.Load() {
		return errors.New("the ledger's history has not been checked")
	}
	return nil
}

func witnesses(budgets []v1alpha1.RiskBudget) (all []*ledgerv1.Position) {
	seen := map[v1alpha1.LedgerPosition]bool{}
	for i := range budgets {
		if at := budgets[i].Status.Ledger; at != nil && !seen[*at] {
			seen[*at] = true
			all = append(all, &ledgerv1.Position{LedgerId: at.ID, Tenant: at.Tenant, Position: uint64(at.Position), Hash: at.Hash})
		}
	}
	return all
}

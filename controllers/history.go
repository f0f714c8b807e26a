package controllers

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"

	"k8s.io/apimachinery/pkg/util/wait"
	ctrl "sigs.k8s.io/controller-runtime"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
)

// historyChecker sends this manager's own replica of ledgerd the journal positions that the budgets' statuses record,
// so that the replica can tell whether it has lost history. It runs in every manager, since only the leader's replica is synced.
type historyChecker struct {
	ledger  Ledger
	trees   *trees
	checked atomic.Bool
}

func (*historyChecker) NeedLeaderElection() bool { return false }

func (h *historyChecker) Start(ctx context.Context) error {
	wait.UntilWithContext(ctx, func(ctx context.Context) {
		err := h.check(ctx)
		h.checked.Store(err == nil)
		if err != nil {
			ctrl.LoggerFrom(ctx).V(1).Info("Cannot check the ledger's history", "cause", err.Error())
		}
	}, pollEvery)
	return nil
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

// witnesses returns the distinct journal positions in the budgets' statuses.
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

package tenant

import (
	"slices"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
)

// SetBudgets replaces the budgets, unless they are the same.
func (t *Turn) SetBudgets(budgets []*ledgerv1.Budget) {
	if slices.EqualFunc(t.budgets, budgets, func(x, y *ledgerv1.Budget) bool { return proto.Equal(x, y) }) {
		return
	}
	set := &journalv1.BudgetsSet{Budgets: budgets}
	for _, budget := range policy.DecodeForest(budgets).Budgets {
		if r, hasShares := budget.AgentRetention(); hasShares {
			set.Retentions = append(set.Retentions, &journalv1.Retention{Budget: budget.ID(), KeepNanos: int64(r.Keep), Lifetime: r.Lifetime})
		}
	}
	t.record(&journalv1.Entry{Kind: &journalv1.Entry_BudgetsSet{BudgetsSet: set}})
}

// Freeze freezes or unfreezes a budget, where there is no object that could say so.
func (t *Turn) Freeze(req *ledgerv1.FreezeRequest) (*ledgerv1.FreezeResponse, error) {
	switch budget := t.forest.Budget(req.Namespace, req.Name); {
	case budget == nil:
		return nil, errorf(NotFound, "there is no budget %s/%s", req.Namespace, req.Name)
	case budget.Frozen && !req.Frozen:
		return nil, errorf(Conflict, "the budget %s has frozen: true in its file; change that", budget.ID())
	case t.frozen[budget.ID()] != req.Frozen:
		frozen := &journalv1.Frozen{Budget: budget.ID(), Frozen: req.Frozen, By: req.User}
		t.record(&journalv1.Entry{Kind: &journalv1.Entry_Frozen{Frozen: frozen}})
	}
	return &ledgerv1.FreezeResponse{}, nil
}

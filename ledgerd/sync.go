package ledgerd

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"k8s.io/apimachinery/pkg/util/validation"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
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
	missing, err := s.missing(ctx, req.Witnesses)
	if err != nil {
		return nil, connect.NewError(connect.CodeUnavailable, err)
	}
	j := s.ensureTenant(req.Tenant)
	if j == nil {
		return nil, connect.NewError(connect.CodeUnavailable, errStopped)
	}
	unlock, err := s.gather(ctx, j, req.Budgets)
	defer unlock()
	if err != nil {
		return nil, err
	}
	status, err := s.statusAfter(ctx, j, func(t *tenant, b *journalv1.Batch) {
		t.syncGap(b, missing, req.AcceptGap)
		t.syncBudgets(b, req.Budgets)
		t.syncExceptions(b, req.Exceptions)
	})
	if err != nil {
		return nil, err
	}
	j.vouched.Store(true)
	return &ledgerv1.SyncTenantResponse{Tenant: status}, nil
}

func checkSync(req *ledgerv1.SyncTenantRequest) error {
	if len(validation.IsDNS1123Label(req.Tenant)) > 0 {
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
		if len(validation.IsDNS1123Label(b.Namespace)) > 0 || b.Name == "" || len(b.Name) > maxNameBytes || seen[id] {
			return invalid("the budget %.63s/%.253s has no valid name, or is given twice", b.Namespace, b.Name)
		}
		seen[id] = true
	}
	return nil
}

// missing lists the witnesses that this store cannot account for. Comparing
// hashes also catches a backup that has since grown past a witness.
func (s *Server) missing(ctx context.Context, witnesses []*ledgerv1.Position) (missing []*ledgerv1.Position, _ error) {
	for _, w := range witnesses {
		head, found := store.Head{Position: w.Position}, false
		if hash, err := hex.DecodeString(w.Hash); err == nil && w.LedgerId == s.store.ID() {
			copy(head.Hash[:], hash)
			if found, err = s.store.Contains(ctx, w.Tenant, head); err != nil {
				return nil, err
			}
		}
		if !found {
			missing = append(missing, w)
		}
	}
	return missing, nil
}

// syncGap journals the gap, so that deleting the budgets that witnessed it does
// not close it. Its token is random, so that an old annotation accepts no new gap.
func (t *tenant) syncGap(b *journalv1.Batch, missing []*ledgerv1.Position, accept string) {
	unforgiven := slices.IndexFunc(missing, func(w *ledgerv1.Position) bool {
		return !slices.ContainsFunc(t.forgiven, func(f *ledgerv1.Position) bool { return proto.Equal(f, w) })
	})
	switch {
	case t.gap == "" && unforgiven >= 0:
		opened := &journalv1.GapOpened{Token: "gap-" + strings.ToLower(rand.Text()[:10]), Missing: missing[unforgiven]}
		t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_GapOpened{GapOpened: opened}})
	case t.gap != "" && t.gap == accept:
		t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_GapAccepted{GapAccepted: &journalv1.GapAccepted{Forgiven: missing}}})
	}
}

func (t *tenant) syncBudgets(b *journalv1.Batch, budgets []*ledgerv1.Budget) {
	if slices.EqualFunc(t.budgets, budgets, func(x, y *ledgerv1.Budget) bool { return proto.Equal(x, y) }) {
		return
	}
	set := &journalv1.BudgetsSet{Budgets: budgets}
	for _, budget := range policy.DecodeForest(budgets).Budgets {
		if r, ok := budget.AgentRetention(); ok {
			set.Retentions = append(set.Retentions, &journalv1.Retention{Budget: budget.ID(), KeepNanos: int64(r.Keep), Lifetime: r.Lifetime})
		}
	}
	t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_BudgetsSet{BudgetsSet: set}})
}

package ledgerd

import (
	"cmp"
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
		return nil, err
	}
	j, err := s.ensureTenant(req.Tenant)
	if err != nil {
		return nil, err
	}
	for moved := false; ; moved = true {
		var absent []string
		status, err := s.statusAfter(ctx, j, func(t *tenant, b *journalv1.Batch) {
			t.syncGap(b, missing, req.AcceptGap)
			if absent = t.absent(j.name, req.Budgets); absent == nil {
				t.syncBudgets(b, req.Budgets)
				t.syncExceptions(b, req.Exceptions)
			}
		})
		switch {
		case err != nil:
			return nil, err
		case absent == nil:
			j.vouched.Store(true)
			return &ledgerv1.SyncTenantResponse{Tenant: status}, nil
		case moved:
			return nil, errOvertaken
		}
		for _, namespace := range absent {
			if err := s.move(ctx, namespace, j); err != nil {
				return nil, err
			}
		}
	}
}

// CheckHistory implements PolicyService.
func (s *Server) CheckHistory(ctx context.Context, req *ledgerv1.CheckHistoryRequest) (*ledgerv1.CheckHistoryResponse, error) {
	j := s.tenant(req.Tenant)
	if j == nil || len(req.Witnesses) > maxBudgets {
		return nil, invalid("there is no tenant %.63q, or it has over %d witnesses", req.Tenant, maxBudgets)
	}
	missing, err := s.missing(ctx, req.Witnesses)
	if err == nil {
		_, err = j.do(ctx, func(t *tenant, b *journalv1.Batch) { t.syncGap(b, missing, "") })
	}
	if err != nil {
		return nil, err
	}
	j.vouched.Store(true)
	return &ledgerv1.CheckHistoryResponse{}, nil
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
	latest := slices.SortedFunc(slices.Values(witnesses), func(a, b *ledgerv1.Position) int { return cmp.Compare(b.Position, a.Position) })
	// If a journal has its latest witness, the chain vouches for the others.
	whole := map[string]bool{}
	for _, w := range latest {
		head, found := store.Head{Position: w.Position}, false
		if hash, err := hex.DecodeString(w.Hash); err == nil && w.LedgerId == s.store.ID() {
			copy(head.Hash[:], hash)
			if found = whole[w.Tenant]; !found {
				if found, err = s.store.Contains(ctx, w.Tenant, head); err != nil {
					return nil, connect.NewError(connect.CodeUnavailable, err)
				}
			}
			if _, seen := whole[w.Tenant]; !seen {
				whole[w.Tenant] = found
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

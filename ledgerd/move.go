package ledgerd

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"connectrpc.com/connect"
	"k8s.io/apimachinery/pkg/util/validation"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

// home names the tenant that holds a namespace's accounts.
func (s *Server) home(namespace string) string {
	return cmp.Or(s.published.Load().homes[namespace], namespace)
}

// journalOf makes a journal for a namespace without budgets, so that its calls are recorded too.
func (s *Server) journalOf(c *caller) (*tenantJournal, error) {
	name := s.home(c.Namespace)
	if j := s.tenant(name); j != nil {
		return j, nil
	}
	if len(validation.IsDNS1123Label(name)) > 0 {
		return nil, invalid("%.63q is not a namespace's name", name)
	}
	if j := s.ensureTenant(name); j != nil {
		return j, nil
	}
	return nil, connect.NewError(connect.CodeUnavailable, errStopped)
}

// existingJournal is for people, who should not create one by a typo.
func (s *Server) existingJournal(namespace string) (*tenantJournal, error) {
	if j := s.tenant(s.home(namespace)); j != nil {
		return j, nil
	}
	return nil, connect.NewError(connect.CodeNotFound, fmt.Errorf("the ledger has no budgets or calls in the namespace %.63q", namespace))
}

// gather makes j the home of every budget's namespace, and keeps it so until unlock.
func (s *Server) gather(ctx context.Context, j *tenantJournal, budgets []*ledgerv1.Budget) (unlock func(), _ error) {
	isElsewhere := func(b *ledgerv1.Budget) bool { return s.home(b.Namespace) != j.name }
	if s.moving.RLock(); !slices.ContainsFunc(budgets, isElsewhere) && !s.inDoubt.Load() {
		return s.moving.RUnlock, nil
	}
	s.moving.RUnlock()
	s.moving.Lock()
	// A move that failed may be on disk without having been published.
	err := s.updateRegistry(ctx, nil)
	for _, b := range budgets {
		if err == nil && isElsewhere(b) {
			err = s.move(context.WithoutCancel(ctx), b.Namespace, j)
		}
	}
	s.inDoubt.Store(err != nil)
	return s.moving.Unlock, err
}

// move carries a namespace's balances to another tenant, so that re-creating its
// top budget under another parent resets nothing. The old tenant stops charging
// them first, and the new one starts last, so after a crash it is safe to start over.
func (s *Server) move(ctx context.Context, namespace string, to *tenantJournal) error {
	if from := s.tenant(s.home(namespace)); from != nil {
		adopted := &journalv1.Adopted{Namespace: namespace, FromTenant: from.name}
		var exportErr error
		_, err := from.do(ctx, func(t *tenant, b *journalv1.Batch) {
			t.syncBudgets(b, slices.DeleteFunc(slices.Clone(t.budgets), func(budget *ledgerv1.Budget) bool { return budget.Namespace == namespace }))
			adopted.Exceptions = slices.DeleteFunc(t.storeExceptions(), func(s *journalv1.ExceptionState) bool { return s.Source.Namespace != namespace })
			adopted.Accounts, exportErr = t.ledger.Export(namespace + "/")
		})
		if err := cmp.Or(err, exportErr); err != nil {
			return err
		}
		if _, err := to.do(ctx, func(t *tenant, b *journalv1.Batch) {
			t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_Adopted{Adopted: adopted}})
		}); err != nil {
			return err
		}
	}
	return s.updateRegistry(ctx, func(r *registry, b *journalv1.Batch) {
		r.move(namespace, to.name)
		b.Entries = append(b.Entries, movedEntry(namespace, to.name))
	})
}

func (r *registry) move(namespace, tenant string) {
	homes := map[string]string{}
	maps.Copy(homes, r.homes)
	homes[namespace], r.homes = tenant, homes
}

func movedEntry(namespace, tenant string) *journalv1.Entry {
	return &journalv1.Entry{Kind: &journalv1.Entry_Moved{Moved: &journalv1.Moved{Namespace: namespace, Tenant: tenant}}}
}

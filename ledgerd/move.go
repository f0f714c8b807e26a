package ledgerd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"k8s.io/apimachinery/pkg/util/validation"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

var (
	errOvertaken = connect.NewError(connect.CodeAborted, errors.New("a namespace is moving to another tenant"))
	errMoving    = connect.NewError(connect.CodeUnavailable, errors.New("the namespace is moving to another tenant; try again"))
)

// movedBy is who ends a capability or a hold because of a move.
const movedBy = "irbudget"

// home names the tenant that holds a namespace's accounts.
func (s *Server) home(namespace string) string {
	return cmp.Or(s.published.Load().homes[namespace].GetTenant(), namespace)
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
	return s.ensureTenant(name)
}

// existingJournal is for people, who should not create one by a typo.
func (s *Server) existingJournal(namespace string) (*tenantJournal, error) {
	if j := s.tenant(s.home(namespace)); j != nil {
		return j, nil
	}
	return nil, connect.NewError(connect.CodeNotFound, fmt.Errorf("the ledger has no budgets or calls in the namespace %.63q", namespace))
}

// hasLeft says that a namespace's accounts and receipts have been taken to another tenant, so a change to them here would be lost.
func (t *tenant) hasLeft(namespace string) bool { return t.fences[namespace].GetAway() }

// absent lists the namespaces of budgets whose accounts the tenant does not hold.
func (t *tenant) absent(name string, budgets []*ledgerv1.Budget) (namespaces []string) {
	for _, b := range budgets {
		if (t.server.home(b.Namespace) != name || t.hasLeft(b.Namespace)) && !slices.Contains(namespaces, b.Namespace) {
			namespaces = append(namespaces, b.Namespace)
		}
	}
	return namespaces
}

// move carries a namespace's balances, receipts and retry keys to another tenant, so that re-creating its
// top budget under another parent resets nothing. The old tenant stops charging
// them first, and the new one starts last, so after a crash it is safe to start over.
// Moves are numbered, and each journal refuses one that a later move has overtaken.
func (s *Server) move(ctx context.Context, namespace string, to *tenantJournal) error {
	claim := &journalv1.Moved{Namespace: namespace}
	_, err := s.registry.do(ctx, func(r *registry, b *journalv1.Batch) {
		claim.Tenant, claim.Move = cmp.Or(r.homes[namespace].GetTenant(), namespace), r.homes[namespace].GetMove()+1
		r.recordHome(b, claim)
	})
	if err == nil {
		err = s.discover(ctx)
	}
	if err != nil {
		return err
	}
	var adopted *journalv1.Adopted
	if from := s.tenant(claim.Tenant); from != nil && from != to {
		adopted, err = decide(ctx, from, func(t *tenant, b *journalv1.Batch) (_ *journalv1.Adopted, err error) {
			if err := t.fence(b, claim, true); err != nil {
				return nil, err
			}
			t.syncBudgets(b, slices.DeleteFunc(slices.Clone(t.budgets), func(budget *ledgerv1.Budget) bool { return budget.Namespace == namespace }))
			t.closeNamespace(b, namespace)
			taken := &journalv1.Adopted{Namespace: namespace, FromTenant: from.name}
			taken.Exceptions = slices.DeleteFunc(t.storeExceptions(), func(s *journalv1.ExceptionState) bool { return s.Source.Namespace != namespace })
			taken.Accounts, err = t.ledger.Export(namespace + "/")
			return taken, err
		})
		if err != nil {
			return err
		}
	}
	var overtaken error
	if _, err := to.do(ctx, func(t *tenant, b *journalv1.Batch) {
		if overtaken = t.fence(b, claim, false); overtaken == nil && adopted != nil {
			t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_Adopted{Adopted: adopted}})
		}
	}); err != nil {
		return err
	} else if overtaken != nil {
		return overtaken
	}
	if _, err := s.registry.do(ctx, func(r *registry, b *journalv1.Batch) {
		if r.homes[namespace].GetMove() == claim.Move {
			r.recordHome(b, &journalv1.Moved{Namespace: namespace, Tenant: to.name, Move: claim.Move})
		} else {
			overtaken = errOvertaken
		}
	}); err != nil {
		return err
	}
	return overtaken
}

// closeNamespace ends all that a namespace has open, because nothing more will be
// heard of it here. Capabilities and holds are released. A call in flight keeps its charge.
func (t *tenant) closeNamespace(b *journalv1.Batch, namespace string) {
	prefix := namespace + "/"
	for _, c := range slices.Clone(t.capabilities.all) {
		backs := slices.ContainsFunc(c.Holders, func(h *journalv1.Holder) bool { return strings.HasPrefix(h.Budget, prefix) })
		if backs || c.Issuer.Namespace == namespace {
			t.recordEnd(b, c.Id, movedBy)
		}
	}
	for _, key := range t.ledger.OpenUnder(prefix) {
		if hold := t.holds[key]; hold != nil {
			t.revokeHold(b, hold, movedBy)
		} else {
			_ = t.settle(b, key, ledger.Expired) // An open reservation takes any outcome.
		}
	}
}

func (t *tenant) fence(b *journalv1.Batch, claim *journalv1.Moved, away bool) error {
	if t.fences[claim.Namespace].GetMove() > claim.Move {
		return errOvertaken
	}
	t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_Fenced{Fenced: &journalv1.Fence{Namespace: claim.Namespace, Move: claim.Move, Away: away}}})
	return nil
}

func (r *registry) recordHome(b *journalv1.Batch, home *journalv1.Moved) {
	r.setHome(home)
	b.Entries = append(b.Entries, movedEntry(home))
}

func (r *registry) setHome(home *journalv1.Moved) {
	homes := map[string]*journalv1.Moved{}
	maps.Copy(homes, r.homes)
	homes[home.Namespace], r.homes = home, homes
}

func movedEntry(home *journalv1.Moved) *journalv1.Entry {
	return &journalv1.Entry{Kind: &journalv1.Entry_Moved{Moved: home}}
}

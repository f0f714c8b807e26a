package tenant

import (
	"slices"
	"strings"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// ledgerItself stands in the journal where no person or agent acted.
const ledgerItself = "irbudget"

var (
	// ErrOvertaken says that a later move of the same namespace has begun.
	ErrOvertaken = errorf(Overtaken, "a namespace is moving to another tenant")
	errMoving    = errorf(NotNow, "the namespace is moving to another tenant; try again")
)

// Handover is what one tenant passes to another when a namespace moves.
type Handover struct {
	adopted *journalv1.Adopted
	// at is the time of the tenant that the namespace has left.
	at int64
}

// HasLeft says that a namespace's accounts have been taken to another tenant, so a change to them here would be lost.
func (t *Turn) HasLeft(namespace string) bool { return t.fences[namespace].GetAway() }

// HandOver stops charging a namespace's budgets, and returns all that goes with them. It may be repeated.
func (t *Turn) HandOver(move *journalv1.Moved) (*Handover, error) {
	if t.isOvertaken(move) {
		return nil, ErrOvertaken
	}
	namespace := move.Namespace
	t.fence(move, true)
	t.SetBudgets(slices.DeleteFunc(slices.Clone(t.budgets), func(b *ledgerv1.Budget) bool { return b.Namespace == namespace }))
	t.closeNamespace(namespace)

	accounts, err := t.ledger.Export(namespace + "/")
	if err != nil {
		return nil, err
	}
	exceptions := slices.DeleteFunc(t.exceptions.states(), func(s *journalv1.ExceptionState) bool { return s.Source.Namespace != namespace })
	adopted := &journalv1.Adopted{Namespace: namespace, FromTenant: t.config.Name, Accounts: accounts, Exceptions: exceptions}
	return &Handover{adopted, t.now()}, nil
}

// Adopt takes a namespace in. The handover is nil if it has no accounts elsewhere. It may be repeated.
func (t *Turn) Adopt(move *journalv1.Moved, handover *Handover) error {
	if t.isOvertaken(move) {
		return ErrOvertaken
	}
	// The dates of its charges would mean something else here, and its windows could empty.
	if handover != nil && !withinTolerance(handover.at, t.now()) {
		return errorf(NotNow, "the namespace %s cannot move while the tenants %s and %s keep different times; "+
			"set the clock right, or run irbudget repair --clock for each", move.Namespace, handover.adopted.FromTenant, t.config.Name)
	}
	t.fence(move, false)
	if handover != nil {
		t.record(&journalv1.Entry{Kind: &journalv1.Entry_Adopted{Adopted: handover.adopted}})
	}
	return nil
}

func (t *Turn) isOvertaken(move *journalv1.Moved) bool {
	return t.fences[move.Namespace].GetMove() > move.Move
}

func (t *Turn) fence(move *journalv1.Moved, away bool) {
	t.record(&journalv1.Entry{Kind: &journalv1.Entry_Fenced{Fenced: &journalv1.Fence{Namespace: move.Namespace, Move: move.Move, Away: away}}})
}

// closeNamespace ends all that a namespace has open, because nothing more will be
// heard of it here. Capabilities and holds are released. A call in flight keeps its charge.
func (t *Turn) closeNamespace(namespace string) {
	prefix := namespace + "/"
	for _, c := range t.capabilities.all {
		backs := slices.ContainsFunc(c.Holders, func(h *journalv1.Holder) bool { return strings.HasPrefix(h.Budget, prefix) })
		if backs || c.Issuer.Namespace == namespace {
			t.endCapability(c.Id, ledgerItself)
		}
	}
	for _, key := range t.ledger.OpenUnder(prefix) {
		if hold := t.holds[key]; hold != nil {
			t.revokeHold(hold, ledgerItself)
		} else {
			t.end(key, ledger.Expired)
		}
	}
}

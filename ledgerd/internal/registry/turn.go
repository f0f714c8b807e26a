package registry

import (
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
)

// Turn changes the registry during one batch.
type Turn struct {
	registry *Registry
	batch    *journalv1.Batch
}

// Begin starts a batch.
func (r *Registry) Begin(batch *journalv1.Batch, now time.Time) Turn {
	batch.UnixNanos = now.UnixNano()
	return Turn{r, batch}
}

func (t Turn) record(entry *journalv1.Entry) {
	if err := t.registry.apply(entry); err != nil {
		panic(err) // A turn makes only the entries that apply knows.
	}
	t.batch.Entries = append(t.batch.Entries, entry)
}

// SetClasses replaces the classes, unless they are the same.
func (t Turn) SetClasses(classes *policy.Registry) {
	current := t.registry.Classes
	if current != nil && current.Revision == classes.Revision {
		return
	}
	// Applying the entry reuses what is compiled here, and does not compile it again.
	t.registry.Classes = classes
	t.record(classesEntry(classes.Sources))
}

// SeeTools takes in what a sidecar saw of its pinned tools.
func (t Turn) SeeTools(sightings []*ledgerv1.ToolSighting) {
	for _, seen := range sightings {
		if t.registry.isNews(seen) {
			t.record(sightingEntry(seen))
		}
	}
}

// BeginMove numbers a namespace's next move. It returns that number, and the tenant that holds the namespace now.
func (t Turn) BeginMove(namespace string) *journalv1.Moved {
	move := &journalv1.Moved{Namespace: namespace, Tenant: t.registry.Home(namespace), Move: t.registry.homes[namespace].GetMove() + 1}
	t.record(movedEntry(move))
	return move
}

// FinishMove gives the namespace its new home. It reports false if a later move has begun.
func (t Turn) FinishMove(move *journalv1.Moved, to string) bool {
	if t.registry.homes[move.Namespace].GetMove() != move.Move {
		return false
	}
	t.record(movedEntry(&journalv1.Moved{Namespace: move.Namespace, Tenant: to, Move: move.Move}))
	return true
}

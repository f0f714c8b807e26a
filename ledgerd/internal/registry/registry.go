// Package registry is the state that all tenants share: the classes, the pinned
// tools that have changed, and the tenant that holds each namespace. Like a
// tenant, it is a pure state machine that changes only by applying an entry.
package registry

import (
	"cmp"
	"errors"
	"maps"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
)

// Journal names the registry's journal. No namespace, and so no tenant, can have this name.
const Journal = "_registry"

var errUnknownEntry = errors.New("an entry is of a kind that this version does not know")

// Registry never changes a map or a list in place, so a copy of it is safe to read while the original moves on.
type Registry struct {
	// Classes is nil until they are first set. An empty set would tell sidecars
	// to stop free calls whenever a ledger starts on a new volume.
	Classes      *policy.Registry
	ChangedTools []*ledgerv1.ToolSighting
	// homes has each namespace that has ever moved.
	homes map[string]*journalv1.Moved
}

// Restore decodes a snapshot, which is the batch that would rebuild the registry.
func Restore(snapshot []byte) (*Registry, error) {
	var batch journalv1.Batch
	if err := proto.Unmarshal(snapshot, &batch); err != nil {
		return nil, err
	}
	r := &Registry{}
	return r, r.Replay(&batch)
}

// Snapshot encodes the whole state.
func (r *Registry) Snapshot() ([]byte, error) {
	var batch journalv1.Batch
	if r.Classes != nil {
		batch.Entries = append(batch.Entries, classesEntry(r.Classes.Sources))
	}
	for _, home := range r.homes {
		batch.Entries = append(batch.Entries, movedEntry(home))
	}
	for _, seen := range r.ChangedTools {
		batch.Entries = append(batch.Entries, sightingEntry(seen))
	}
	return proto.Marshal(&batch)
}

// Home names the tenant that holds a namespace's accounts.
func (r *Registry) Home(namespace string) string {
	return cmp.Or(r.homes[namespace].GetTenant(), namespace)
}

// Replay applies a batch from the journal.
func (r *Registry) Replay(batch *journalv1.Batch) error {
	for _, entry := range batch.Entries {
		if err := r.apply(entry); err != nil {
			return err
		}
	}
	return nil
}

func (r *Registry) apply(entry *journalv1.Entry) error {
	switch kind := entry.Kind.(type) {
	case *journalv1.Entry_ClassesSet:
		r.Classes = policy.NewRegistry(kind.ClassesSet.Classes, r.Classes)
		r.dropUnpinned()
	case *journalv1.Entry_ToolSeen:
		r.noteSighting(kind.ToolSeen)
	case *journalv1.Entry_Moved:
		homes := map[string]*journalv1.Moved{}
		maps.Copy(homes, r.homes)
		homes[kind.Moved.Namespace] = kind.Moved
		r.homes = homes
	default:
		return errUnknownEntry
	}
	return nil
}

func classesEntry(classes []*ledgerv1.Class) *journalv1.Entry {
	return &journalv1.Entry{Kind: &journalv1.Entry_ClassesSet{ClassesSet: &journalv1.ClassesSet{Classes: classes}}}
}

func movedEntry(home *journalv1.Moved) *journalv1.Entry {
	return &journalv1.Entry{Kind: &journalv1.Entry_Moved{Moved: home}}
}

func sightingEntry(seen *ledgerv1.ToolSighting) *journalv1.Entry {
	return &journalv1.Entry{Kind: &journalv1.Entry_ToolSeen{ToolSeen: seen}}
}

package ledgerd

import (
	"context"
	"slices"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
)

const maxChangedTools = 1000

// sight tells every sidecar what one of them saw of its pinned tools.
func (s *Server) sight(ctx context.Context, sightings []*ledgerv1.ToolSighting) error {
	if len(sightings) == 0 {
		return nil
	}
	_, err := s.registry.do(ctx, func(r *registry, b *journalv1.Batch) {
		for _, seen := range sightings {
			if r.sight(seen) {
				b.Entries = append(b.Entries, sightingEntry(seen))
			}
		}
	})
	return err
}

// sight reports whether the sighting is news.
func (r *registry) sight(seen *ledgerv1.ToolSighting) bool {
	i := slices.IndexFunc(r.changedTools, func(old *ledgerv1.ToolSighting) bool {
		return old.Class == seen.Class && old.Host == seen.Host && old.Tool == seen.Tool
	})
	changed := seen.Digest != seen.Pin
	if i < 0 && (!changed || len(r.changedTools) >= maxChangedTools) || i >= 0 && r.changedTools[i].Digest == seen.Digest && r.changedTools[i].Pin == seen.Pin {
		return false
	}
	// Publications share the old list.
	tools := slices.Clone(r.changedTools)
	if i >= 0 {
		tools = slices.Delete(tools, i, i+1)
	}
	if r.changedTools = tools; changed {
		r.changedTools = append(r.changedTools, seen)
	}
	return true
}

// dropUnpinned forgets the changes that the classes have since accepted.
func (r *registry) dropUnpinned() {
	r.changedTools = slices.DeleteFunc(slices.Clone(r.changedTools), func(seen *ledgerv1.ToolSighting) bool {
		class := r.classes.Class(seen.Class)
		return class == nil || !class.Pins(seen.Tool, seen.Pin)
	})
}

func sightingEntry(seen *ledgerv1.ToolSighting) *journalv1.Entry {
	return &journalv1.Entry{Kind: &journalv1.Entry_ToolSeen{ToolSeen: seen}}
}

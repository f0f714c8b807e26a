package registry

import (
	"slices"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

const maxChangedTools = 1000

// indexOf finds the change that is known of the same tool, or returns -1.
func (r *Registry) indexOf(seen *ledgerv1.ToolSighting) int {
	return slices.IndexFunc(r.ChangedTools, func(known *ledgerv1.ToolSighting) bool {
		return known.Class == seen.Class && known.Host == seen.Host && known.Tool == seen.Tool
	})
}

// isNews says whether a sighting would change the list of changed tools.
func (r *Registry) isNews(seen *ledgerv1.ToolSighting) bool {
	i := r.indexOf(seen)
	if i < 0 {
		return seen.Digest != seen.Pin && len(r.ChangedTools) < maxChangedTools
	}
	known := r.ChangedTools[i]
	return known.Digest != seen.Digest || known.Pin != seen.Pin
}

func (r *Registry) noteSighting(seen *ledgerv1.ToolSighting) {
	tools := slices.Clone(r.ChangedTools)
	if i := r.indexOf(seen); i >= 0 {
		tools = slices.Delete(tools, i, i+1)
	}
	if seen.Digest != seen.Pin {
		tools = append(tools, seen)
	}
	r.ChangedTools = tools
}

// dropUnpinned forgets the changes that the classes have since accepted.
func (r *Registry) dropUnpinned() {
	r.ChangedTools = slices.DeleteFunc(slices.Clone(r.ChangedTools), func(seen *ledgerv1.ToolSighting) bool {
		class := r.Classes.Class(seen.Class)
		return class == nil || !class.Pins(seen.Tool, seen.Pin)
	})
}

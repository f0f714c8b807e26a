package sidecar

import (
	"slices"
	"sync"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/policy"
)

// knowledge answers the classifier's questions.
type knowledge struct {
	classes  *Classes
	cashier  *cashier
	reporter *reporter

	mu sync.Mutex
	// changed holds this sidecar's own sightings, which count before the ledger has them.
	changed []*ledgerv1.ToolSighting
}

var _ classify.Knowledge = (*knowledge)(nil)

func (k *knowledge) HasReceipt(name *ledgerv1.ReceiptName) (bool, error) {
	return k.cashier.hasReceipt(name)
}

func (k *knowledge) ToolChanged(class, host, tool, pin string) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return classify.HasChanged(k.changed, class, host, tool, pin) || classify.HasChanged(*k.classes.changedTools.Load(), class, host, tool, pin)
}

// list checks the result of tools/list against the pins.
func (k *knowledge) list(host policy.Host, result []byte) {
	for _, seen := range k.classes.current.Load().Sightings(host, result) {
		changed := seen.Digest != seen.Pin
		if !changed && !k.ToolChanged(seen.Class, seen.Host, seen.Tool, seen.Pin) {
			continue
		}
		k.mu.Lock()
		k.changed = slices.DeleteFunc(k.changed, func(old *ledgerv1.ToolSighting) bool {
			return old.Class == seen.Class && old.Host == seen.Host && old.Tool == seen.Tool
		})
		if changed {
			k.changed = append(k.changed[max(0, len(k.changed)-maxMemos):], seen)
		}
		k.mu.Unlock()
		k.reporter.sight(seen)
	}
}

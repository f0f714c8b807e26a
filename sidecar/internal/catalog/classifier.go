package catalog

import (
	"slices"
	"sync"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/sidecar/internal/admit"
)

// maxChangedTools bounds a Classifier's own list of changed tools. Beyond it, the oldest are dropped.
const maxChangedTools = 1024

// NotLoaded is the refusal of every request that comes before the first classes.
var NotLoaded = &classify.Refusal{
	Code:    denial.LedgerUnavailable,
	Message: "the sidecar has not yet received the effect classes from the ledger",
}

// Classifier classifies one agent's requests by the latest classes. It also answers the questions that package classify asks
// on the way: whether a receipt exists, and whether a tool has changed.
type Classifier struct {
	catalog *Catalog
	gate    *admit.Gate

	mu sync.Mutex
	// changedTools holds the changes that this agent has seen. They count at once, before the ledger has them.
	changedTools []*ledgerv1.ToolSighting
}

// NewClassifier returns the Classifier for the agent that gate serves.
func NewClassifier(catalog *Catalog, gate *admit.Gate) *Classifier {
	return &Classifier{catalog: catalog, gate: gate}
}

// Classify returns the verdict on a request.
func (c *Classifier) Classify(req *classify.Request) classify.Verdict {
	snapshot := c.catalog.Current()
	if !snapshot.loaded {
		return classify.Verdict{Refusal: NotLoaded}
	}
	return snapshot.Classify(req, c)
}

// HasReceipt implements classify.Lookup.
func (c *Classifier) HasReceipt(name *ledgerv1.ReceiptName) (bool, error) {
	return c.gate.HasReceipt(name)
}

// ToolChanged implements classify.Lookup.
func (c *Classifier) ToolChanged(class, host, tool, pin string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return classify.HasChanged(c.changedTools, class, host, tool, pin) ||
		classify.HasChanged(*c.catalog.changedTools.Load(), class, host, tool, pin)
}

// CheckPins compares the result of a tools/list with the classes' pins, and reports each tool that has left or returned to its pin.
func (c *Classifier) CheckPins(host policy.Host, result []byte) {
	for _, sighting := range c.catalog.Current().Sightings(host, result) {
		differsNow := sighting.Digest != sighting.Pin
		if differsNow || c.ToolChanged(sighting.Class, sighting.Host, sighting.Tool, sighting.Pin) {
			c.remember(sighting)
			c.gate.ReportTool(sighting)
		}
	}
}

// remember replaces what is known of a tool with its latest sighting.
func (c *Classifier) remember(sighting *ledgerv1.ToolSighting) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.changedTools = slices.DeleteFunc(c.changedTools, func(old *ledgerv1.ToolSighting) bool {
		return old.Class == sighting.Class && old.Host == sighting.Host && old.Tool == sighting.Tool
	})
	if sighting.Digest != sighting.Pin {
		excess := max(0, len(c.changedTools)-maxChangedTools)
		c.changedTools = append(c.changedTools[excess:], sighting)
	}
}

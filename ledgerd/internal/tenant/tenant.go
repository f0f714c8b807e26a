// Package tenant is one tree of budgets with its accounts, as a pure state
// machine. It has no store, lock or clock: the time and the classes come in
// with each batch, and entries and answers go out.
//
// An operation is a method of Turn. It reads the state, decides, and records an
// entry. Only apply changes the state, and it does so from the entry alone, so a
// tenant that replays the journal ends up as the one that wrote it.
package tenant

import (
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// Config is the same for a tenant's whole life, and in every replica.
type Config struct {
	// Name is the namespace of the root budget.
	Name string
	// Capacity may be left zero, for DefaultCapacity.
	Capacity Capacity
	// DetectorLag makes the surge detectors see each call this much later. It is for studies, and snapshots do not cover it.
	DetectorLag time.Duration
}

// Capacity bounds each of a tenant's tables.
type Capacity struct {
	// Receipts also bounds the retry keys.
	Receipts int
	// The names that people choose and the requests that denials open are counted
	// apart, so that agents cannot use up the room for people's exceptions.
	Exceptions, Requests int
	// An agent is a service account here, because pods are free to make.
	Holds, AgentHolds               int
	Capabilities, AgentCapabilities int
	// A call for which there is no hold-back keeps its stress price.
	HoldBacks int
}

// DefaultCapacity has the limits that the documentation states.
var DefaultCapacity = Capacity{
	Receipts:   250_000,
	Exceptions: 10_000, Requests: 10_000,
	Holds: 10_000, AgentHolds: 16,
	Capabilities: 10_000, AgentCapabilities: 64,
	HoldBacks: 250_000,
}

// Tenant is not safe for concurrent use.
type Tenant struct {
	config Config
	ledger *ledger.Ledger
	clock  *journalv1.Clock
	// lastEntryAt is the time after the last entry. Batches without entries move the time on from there.
	lastEntryAt int64

	budgets []*ledgerv1.Budget
	forest  *policy.Forest
	// frozen has the budgets that were frozen by command, and not by their spec.
	frozen map[string]bool
	// fences has the last move of each namespace that the tenant took part in.
	fences map[string]*journalv1.Fence
	// gap is set while history is missing, to the token that accepts that.
	gap      string
	forgiven []*ledgerv1.Position

	exceptions   exceptions
	capabilities capabilities
	holds        holds
	holdBacks    holdBacks
	detectors    detectors
	backtests    backtests
	refusals     refusals

	// The rest only saves work, and is not stored.
	routes routes
	// sweptAt is when a batch last looked for things that had come to their end.
	sweptAt int64
}

// now is the tenant's time, in Unix nanoseconds. It is the clock's, unless that has jumped.
func (t *Tenant) now() int64 { return t.ledger.Now().UnixNano() }

// Forest returns the budgets. It is replaced and never changed, so others may keep it.
func (t *Tenant) Forest() *policy.Forest { return t.forest }

// HasGap says that part of the history is missing, and no operator has accepted that.
func (t *Tenant) HasGap() bool { return t.gap != "" }

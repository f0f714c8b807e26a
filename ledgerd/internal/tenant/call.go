package tenant

import (
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/internal/charge"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// Call is a request for a reservation that has been read and checked. That
// needs no tenant, so it is done before the call waits for its batch.
type Call struct {
	*charge.Proposal
	Caller *Caller

	key ledger.Key
	// entry is what the journal will say of the call.
	entry *journalv1.Call
	// retry is nil unless the tool runs the call only once, however often it is sent.
	retry *ledger.Retry
	// replaces is the key of a hold that gives way to the call. It may be zero.
	replaces ledger.Key
	// capability is the id of one that is to pay. It may be empty.
	capability string
	// hold is set if the reservation is itself a hold. Only budgets pay for those.
	hold *journalv1.Hold
}

// NewCall reads a request against the classes.
func NewCall(caller *Caller, req *ledgerv1.ReserveRequest, classes *policy.Registry) (*Call, error) {
	key, err := caller.callKey(req.Id)
	if err != nil {
		return nil, err
	}
	if req.Forwarded {
		// As in a namespace that observes, nothing can stop the call, and every budget counts it.
		forwarded := *caller
		forwarded.Observed = true
		forwarded.routeKey += " forwarded"
		caller = &forwarded
	}
	call := &Call{Caller: caller, key: key, entry: caller.describe(req.Id, req.Effects)}
	if req.Retry != nil {
		keep, err := retention(req.Retry.Retention)
		if err != nil {
			return nil, err
		}
		call.retry = &ledger.Retry{Key: caller.retryKey(req.Retry.Key), Keep: keep, Owner: caller.account(), Reopens: true}
	}
	if req.Hold != "" {
		call.replaces = caller.holdKey(req.Hold)
	}
	if req.Capability != "" {
		call.capability = capabilityID(req.Capability)
	}
	call.Proposal, err = charge.NewProposal(req.Effects, classes)
	if err != nil {
		return nil, errorf(Invalid, "%v", err)
	}
	return call, nil
}

// ID is the caller's own name for the call.
func (c *Call) ID() string { return c.entry.Id }

// SetTrace has the journal record the trace that the call is part of.
func (c *Call) SetTrace(id []byte) { c.entry.TraceId = id }

func retention(d *durationpb.Duration) (time.Duration, error) {
	keep := d.AsDuration()
	if keep <= 0 || keep > ledger.MaxWindow {
		return 0, errorf(Invalid, "a retention must be positive, and at most 366 days")
	}
	return keep, nil
}

func parseQuantities(given []*ledgerv1.Quantity) ([]ledger.Charge, error) {
	if len(given) > charge.MaxStakes {
		return nil, errorf(Invalid, "there may be at most %d amounts", charge.MaxStakes)
	}
	charges := make([]ledger.Charge, len(given))
	for i, q := range given {
		value, err := amount.Parse(q.Amount)
		if err != nil {
			return nil, errorf(Invalid, "the amount %.40q %v", q.Amount, err)
		}
		if !policy.ValidUnit(q.Unit) {
			return nil, errorf(Invalid, "the unit %.63q is not a valid name", q.Unit)
		}
		charges[i] = ledger.Charge{Unit: q.Unit, Amount: value}
	}
	return charges, nil
}

// Quantities gives charges as the API has them.
func Quantities(charges []ledger.Charge) (all []*ledgerv1.Quantity) {
	for _, c := range charges {
		all = append(all, &ledgerv1.Quantity{Unit: c.Unit, Amount: c.Amount.String()})
	}
	return all
}

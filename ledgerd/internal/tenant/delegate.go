package tenant

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const (
	maxNarrowings      = 8
	maxCapabilityUnits = 32
	defaultValidity    = time.Hour
	maxValidity        = 24 * time.Hour
	minTokenBytes      = 20
)

// Delegate sets part of the caller's budget aside under a token, or narrows a token.
func (t *Turn) Delegate(c *Caller, req *ledgerv1.DelegateRequest) (*ledgerv1.DelegateResponse, error) {
	amounts, err := checkDelegation(req)
	if err != nil {
		return nil, err
	}
	made := &journalv1.Capability{
		Id: capabilityID(req.Token), Issuer: c.stored(), Amounts: ledger.StoreCharges(amounts), Classes: req.Classes,
		ExpiresUnixNanos: t.now() + int64(cmp.Or(req.ValidFor.AsDuration(), defaultValidity)),
	}
	isRepeat := t.capabilities.byID[made.Id] != nil
	if !isRepeat {
		if refusal := t.completeCapability(c, made, req); refusal != nil {
			return &ledgerv1.DelegateResponse{Denial: refusal}, nil
		}
		t.record(&journalv1.Entry{Kind: &journalv1.Entry_Delegated{Delegated: made}})
	}
	return &ledgerv1.DelegateResponse{Capability: t.describeCapability(made.Id)}, nil
}

// checkDelegation returns the amounts of a request that is well formed.
func checkDelegation(req *ledgerv1.DelegateRequest) ([]ledger.Charge, error) {
	amounts, err := parseQuantities(req.Amounts)
	if err != nil {
		return nil, err
	}
	units := map[string]bool{}
	for _, a := range amounts {
		units[a.Unit] = true
	}
	hasLongName := slices.ContainsFunc(req.Classes, func(name string) bool { return len(name) > MaxNameBytes })
	switch validFor := req.ValidFor.AsDuration(); {
	case len(req.Token) < minTokenBytes || len(req.Token) > maxIDBytes:
		return nil, errorf(Invalid, "a token must have from %d to %d bytes", minTokenBytes, maxIDBytes)
	case len(amounts) == 0 && req.Parent == "", len(units) != len(amounts), len(amounts) > maxCapabilityUnits:
		return nil, errorf(Invalid, "a capability needs amounts, in up to %d distinct units", maxCapabilityUnits)
	case len(req.Classes) > policy.MaxExceptionNames || hasLongName:
		return nil, errorf(Invalid, "a capability may name %d classes", policy.MaxExceptionNames)
	case validFor < 0 || validFor > maxValidity:
		return nil, errorf(Invalid, "a capability may last at most %v", maxValidity)
	}
	return amounts, nil
}

// completeCapability fills in who backs a new capability, or returns why it cannot be made.
func (t *Turn) completeCapability(c *Caller, made *journalv1.Capability, req *ledgerv1.DelegateRequest) *ledgerv1.Denial {
	own, capacity := 0, t.config.Capacity
	for _, other := range t.capabilities.all {
		if c.sharesAccountWith(other.Issuer) {
			own++
		}
	}
	if own >= capacity.AgentCapabilities || len(t.capabilities.all) >= capacity.Capabilities {
		return &ledgerv1.Denial{Code: denial.TooManyHolds, Message: fmt.Sprintf(
			"an agent may have made %d live capabilities, and a tenant %d; revoke one", capacity.AgentCapabilities, capacity.Capabilities)}
	}

	if req.Parent != "" {
		chain := t.capabilities.chain(capabilityID(req.Parent), t.now())
		if err := narrow(made, chain, req.ValidFor != nil); err != nil {
			return &ledgerv1.Denial{Code: denial.CapabilityInvalid, Message: err.Error()}
		}
		return nil
	}

	r := t.route(c)
	g := t.gate(r, c)
	if g.stop != nil {
		return g.stop
	}
	made.Holders = r.holders
	return t.checkBudgets(r, &g, ledger.LoadCharges(made.Amounts)).enforced
}

// narrow fills in what a child leaves out. It fails if the child asks for more than its parent has.
func narrow(child *journalv1.Capability, chain []*journalv1.Capability, choseExpiry bool) error {
	if len(chain) == 0 {
		return errors.New(noCapability)
	}
	if len(chain) > maxNarrowings {
		return fmt.Errorf("a capability can be narrowed %d times", maxNarrowings)
	}
	parent := chain[0]
	child.Parent = parent.Id
	if len(child.Amounts) == 0 {
		child.Amounts = parent.Amounts
	}
	if len(child.Classes) == 0 {
		child.Classes = parent.Classes
	}
	if !choseExpiry {
		child.ExpiresUnixNanos = parent.ExpiresUnixNanos
	}

	asksMore := slices.ContainsFunc(child.Amounts, func(c *journalv1.Charge) bool {
		return !slices.ContainsFunc(parent.Amounts, func(p *journalv1.Charge) bool { return p.Unit == c.Unit && p.Micros >= c.Micros })
	})
	if asksMore || child.ExpiresUnixNanos > parent.ExpiresUnixNanos || !policy.Allows(parent.Classes, child.Classes) {
		return errors.New("a capability can only be narrowed: its amounts, classes and expiry must be within its parent's")
	}
	return nil
}

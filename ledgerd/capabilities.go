package ledgerd

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	"irbudget.dev/irbudget/internal/denial"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const (
	maxCapabilities       = 64 // made by one service account
	maxTenantCapabilities = 10_000
	maxNarrowings         = 8
	defaultValidity       = time.Hour
	maxValidity           = 24 * time.Hour
	minTokenBytes         = 20
)

var errNoCapability = errors.New("the tenant has no such capability; it may have expired or been revoked")

// capabilityID keeps tokens out of the journal.
func capabilityID(token string) string {
	sum := sha256.Sum256([]byte(token))
	return hex.EncodeToString(sum[:16])
}

// capabilities holds the live ones. A narrowed one has no escrow of its own: it
// is a further limit on its root's, so delegation creates nothing.
type capabilities struct {
	byID map[string]*journalv1.Capability
	// all has parents before their children.
	all []*journalv1.Capability
}

// chain runs from a capability to its root, and is empty if it has ended.
func (t *tenant) chain(id string) (chain []*journalv1.Capability) {
	for c := t.capabilities.byID[id]; c != nil && t.now() < c.ExpiresUnixNanos; c = t.capabilities.byID[c.Parent] {
		chain = append(chain, c)
	}
	return chain
}

func (t *tenant) addCapability(c *journalv1.Capability) {
	t.ledger.Escrow(c.Id, ledger.LoadCharges(c.Amounts), ledger.LoadHolders(c.Holders))
	t.capabilities.byID[c.Id], t.capabilities.all = c, append(t.capabilities.all, c)
}

func (t *tenant) endCapability(id string) {
	byID := t.capabilities.byID
	t.capabilities.all = slices.DeleteFunc(t.capabilities.all, func(c *journalv1.Capability) bool {
		if c.Id != id && (c.Parent == "" || byID[c.Parent] != nil) {
			return false
		}
		t.ledger.EndEscrow(c.Id, ledger.LoadCharges(c.Amounts))
		delete(byID, c.Id)
		return true
	})
}

func (t *tenant) recordEnd(b *journalv1.Batch, id, revokedBy string) {
	if c := t.capabilities.byID[id]; c != nil {
		ended := &journalv1.CapabilityEnded{Id: id, RevokedBy: revokedBy, Namespace: c.Issuer.Namespace}
		t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_CapabilityEnded{CapabilityEnded: ended}})
	}
}

func (t *tenant) sweepCapabilities(b *journalv1.Batch) {
	for _, c := range slices.Clone(t.capabilities.all) {
		if t.now() >= c.ExpiresUnixNanos {
			t.recordEnd(b, c.Id, "")
		}
	}
}

// planCapability moves the charge out of the escrow on the issuer's path. That
// path is checked again, because its budgets may have changed since the escrow was made.
func (t *tenant) planCapability(a *admission, p *plan) {
	refuse := func(why string) { p.denial = &ledgerv1.Denial{Code: denial.CapabilityInvalid, Message: why} }
	chain := t.chain(a.capability)
	if len(chain) == 0 {
		refuse(errNoCapability.Error())
		return
	}
	root := chain[len(chain)-1]
	issuer, _ := newCaller(root.Issuer, false) // it was a caller before
	g := t.gate(t.route(issuer), issuer)
	if p.confidence, p.denial = max(p.gate.confidence, g.confidence), g.stop; p.denial != nil {
		return
	}
	if p.denial = t.price(a, p, p.route.Shortfall || t.route(issuer).Shortfall); p.denial != nil {
		return
	}
	if !policy.Allows(chain[0].Classes, a.classes) || !policy.HasUnits(ledger.LoadCharges(chain[0].Amounts), p.charges) || a.needsException != "" {
		refuse(fmt.Sprintf("the capability does not cover the classes %v, or every unit that they charge in", a.classes))
		return
	}
	// Otherwise an agent could get round the surge share by delegating to itself.
	onIssuer := plan{route: t.route(issuer), calm: p.calm, tallies: p.tallies}
	if t.capSurge(a, &onIssuer); len(onIssuer.gate.outranked) > 0 {
		p.denial = onIssuer.gate.outranked[0].denial
		return
	}
	var steps []ledger.Step
	for _, c := range chain {
		steps = append(steps, ledger.Step{Holder: ledger.EscrowHolder(c.Id), Limits: lifetimeLimits(ledger.LoadCharges(c.Amounts))})
	}
	p.denial = exceeded(t.ledger.Check(&ledger.Path{Steps: steps}, p.charges).Breach)
	if p.denial != nil {
		return
	}
	refusal, observed := t.checkIssuer(t.route(issuer), p.charges)
	if refusal != nil {
		p.denial = refusal
		p.note("that budget pays for the capability, and has changed or filled since it was made")
		return
	}
	// The accounts that back the escrow pay, and so does any budget that has joined the issuer's path since.
	payers := ledger.LoadHolders(root.Holders)
	for _, step := range t.route(issuer).Path.Steps {
		if !slices.Contains(payers, step.Holder) {
			payers = append(payers, step.Holder)
		}
	}
	for _, holder := range payers {
		steps = append(steps, ledger.Step{Holder: holder})
	}
	p.pay(steps)
	p.denial = observed
}

// checkIssuer returns why the issuer's budgets refuse a capability's call, or else what an observing one would say.
func (t *tenant) checkIssuer(r *route, charges []ledger.Charge) (refusal, observed *ledgerv1.Denial) {
	unlimited := r.unbudgeted(charges)
	if unlimited != nil && r.Enforced() {
		return unlimited, nil
	}
	decision := t.ledger.CheckFromEscrow(&r.Path, charges)
	if !decision.Admitted {
		return exceeded(decision.Breach), nil
	}
	return nil, cmp.Or(exceeded(decision.Breach), unlimited)
}

// Delegate implements PlanService.
func (s *Server) Delegate(ctx context.Context, req *ledgerv1.DelegateRequest) (*ledgerv1.DelegateResponse, error) {
	c, j, err := s.spender(ctx, req.Agent)
	if err != nil {
		return nil, err
	}
	amounts, err := quantities(req.Amounts)
	units := map[string]bool{}
	for _, a := range amounts {
		units[a.Unit] = true
	}
	switch validFor := req.ValidFor.AsDuration(); {
	case err != nil:
		return nil, err
	case len(req.Token) < minTokenBytes || len(req.Token) > maxIDBytes:
		return nil, invalid("a token must have from %d to %d bytes", minTokenBytes, maxIDBytes)
	case len(amounts) == 0 && req.Parent == "" || len(units) != len(amounts) || len(amounts) > 32:
		return nil, invalid("a capability needs amounts, in up to 32 distinct units")
	case len(req.Classes) > policy.MaxExceptionNames || slices.ContainsFunc(req.Classes, func(name string) bool { return len(name) > maxNameBytes }):
		return nil, invalid("a capability may name %d classes", policy.MaxExceptionNames)
	case validFor < 0 || validFor > maxValidity:
		return nil, invalid("a capability may last at most %v", maxValidity)
	}
	return decide(ctx, j, func(t *tenant, b *journalv1.Batch) (*ledgerv1.DelegateResponse, error) {
		made := &journalv1.Capability{
			Id: capabilityID(req.Token), Issuer: c.stored(), Amounts: ledger.StoreCharges(amounts), Classes: req.Classes,
			ExpiresUnixNanos: t.now() + int64(cmp.Or(req.ValidFor.AsDuration(), defaultValidity)),
		}
		if t.capabilities.byID[made.Id] == nil {
			if refusal := t.delegate(b, c, made, req); refusal != nil {
				return &ledgerv1.DelegateResponse{Denial: refusal}, nil
			}
		}
		return &ledgerv1.DelegateResponse{Capability: t.describeCapability(made.Id)}, nil
	})
}

func (t *tenant) delegate(b *journalv1.Batch, c *caller, made *journalv1.Capability, req *ledgerv1.DelegateRequest) (refusal *ledgerv1.Denial) {
	own := 0
	for _, other := range t.capabilities.all {
		if c.is(other.Issuer) {
			own++
		}
	}
	r := t.route(c)
	switch g := t.gate(r, c); {
	case own >= maxCapabilities || len(t.capabilities.all) >= maxTenantCapabilities:
		refusal = &ledgerv1.Denial{Code: denial.TooManyHolds, Message: fmt.Sprintf("an agent may have made %d live capabilities, and a tenant %d; revoke one", maxCapabilities, maxTenantCapabilities)}
	case req.Parent != "":
		if why := narrow(made, t.chain(capabilityID(req.Parent)), req.ValidFor != nil); why != "" {
			refusal = &ledgerv1.Denial{Code: denial.CapabilityInvalid, Message: why}
		}
	case g.stop != nil:
		refusal = g.stop
	default:
		refusal, _ = t.ordinary(r, &g, ledger.LoadCharges(made.Amounts))
		made.Holders = r.holders
	}
	if refusal == nil {
		t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_Delegated{Delegated: made}})
	}
	return refusal
}

// narrow fills in what the child leaves out, and says why if it asks for more than its parent has.
func narrow(child *journalv1.Capability, chain []*journalv1.Capability, choseExpiry bool) (refusal string) {
	if len(chain) == 0 {
		return errNoCapability.Error()
	} else if len(chain) > maxNarrowings {
		return fmt.Sprintf("a capability can be narrowed %d times", maxNarrowings)
	}
	parent := chain[0]
	if child.Parent = parent.Id; len(child.Amounts) == 0 {
		child.Amounts = parent.Amounts
	}
	if len(child.Classes) == 0 {
		child.Classes = parent.Classes
	}
	if !choseExpiry {
		child.ExpiresUnixNanos = parent.ExpiresUnixNanos
	}
	if child.ExpiresUnixNanos > parent.ExpiresUnixNanos || !policy.Allows(parent.Classes, child.Classes) || slices.ContainsFunc(child.Amounts, func(c *journalv1.Charge) bool {
		return !slices.ContainsFunc(parent.Amounts, func(p *journalv1.Charge) bool { return p.Unit == c.Unit && p.Micros >= c.Micros })
	}) {
		return "a capability can only be narrowed: its amounts, classes and expiry must be within its parent's"
	}
	return ""
}

// describeCapability returns nil for one that has ended.
func (t *tenant) describeCapability(id string) *ledgerv1.Capability {
	chain := t.chain(id)
	if len(chain) == 0 {
		return nil
	}
	amounts, free := ledger.LoadCharges(chain[0].Amounts), ledger.LoadCharges(chain[0].Amounts)
	for i := range free {
		for _, c := range chain {
			j := slices.IndexFunc(c.Amounts, func(a *journalv1.Charge) bool { return a.Unit == free[i].Unit })
			free[i].Amount = min(free[i].Amount, t.ledger.Balance(ledger.EscrowHolder(c.Id), ledger.Limit{Unit: free[i].Unit, Amount: amount.Amount(c.Amounts[j].Micros)}).Free)
		}
	}
	return &ledgerv1.Capability{Amounts: toQuantities(amounts), Free: toQuantities(free), Classes: chain[0].Classes, ExpiresAt: timestamppb.New(time.Unix(0, chain[0].ExpiresUnixNanos))}
}

// Inspect implements PlanService.
func (s *Server) Inspect(ctx context.Context, req *ledgerv1.InspectRequest) (*ledgerv1.InspectResponse, error) {
	return asAgent(ctx, s, req.Agent, func(_ *caller, t *tenant, _ *journalv1.Batch) (*ledgerv1.InspectResponse, error) {
		if c := t.describeCapability(capabilityID(req.Token)); c != nil {
			return &ledgerv1.InspectResponse{Capability: c}, nil
		}
		return nil, connect.NewError(connect.CodeNotFound, errNoCapability)
	})
}

// Revoke implements PlanService.
func (s *Server) Revoke(ctx context.Context, req *ledgerv1.RevokeRequest) (*ledgerv1.RevokeResponse, error) {
	return asAgent(ctx, s, req.Agent, func(c *caller, t *tenant, b *journalv1.Batch) (*ledgerv1.RevokeResponse, error) {
		t.recordEnd(b, capabilityID(req.Token), c.account())
		return &ledgerv1.RevokeResponse{}, nil
	})
}

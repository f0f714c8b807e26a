package tenant

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/amount"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const noCapability = "the tenant has no such capability; it may have expired or been revoked"

// capabilityID keeps tokens out of the journal.
func capabilityID(token string) string {
	sum := sha256.Sum256([]byte(token))
	return hex.EncodeToString(sum[:16])
}

// capabilities has the live ones. A root sets its amounts aside on its issuer's
// path. One that was narrowed from it is only a further limit on those amounts.
type capabilities struct {
	byID map[string]*journalv1.Capability
	// all has parents before their children.
	all []*journalv1.Capability
}

func (cs *capabilities) add(accounts *ledger.Ledger, c *journalv1.Capability) {
	accounts.Escrow(c.Id, ledger.LoadCharges(c.Amounts), ledger.LoadHolders(c.Holders))
	cs.byID[c.Id] = c
	cs.all = append(cs.all, c)
}

// end removes a capability and all that were narrowed from it.
func (cs *capabilities) end(accounts *ledger.Ledger, id string) {
	var kept []*journalv1.Capability
	for _, c := range cs.all {
		orphaned := c.Parent != "" && cs.byID[c.Parent] == nil
		if c.Id == id || orphaned {
			accounts.EndEscrow(c.Id, ledger.LoadCharges(c.Amounts))
			delete(cs.byID, c.Id)
		} else {
			kept = append(kept, c)
		}
	}
	cs.all = kept
}

// chain runs from a capability to its root. It is empty if the capability has ended.
func (cs *capabilities) chain(id string, now int64) (chain []*journalv1.Capability) {
	for c := cs.byID[id]; c != nil && now < c.ExpiresUnixNanos; c = cs.byID[c.Parent] {
		chain = append(chain, c)
	}
	return chain
}

// describeCapability returns nil for one that has ended.
func (t *Turn) describeCapability(id string) *ledgerv1.Capability {
	chain := t.capabilities.chain(id, t.now())
	if len(chain) == 0 {
		return nil
	}
	own := chain[0]
	free := ledger.LoadCharges(own.Amounts)
	for i := range free {
		for _, c := range chain {
			free[i].Amount = min(free[i].Amount, t.unspentOf(c, free[i].Unit))
		}
	}
	return &ledgerv1.Capability{
		Amounts: Quantities(ledger.LoadCharges(own.Amounts)), Free: Quantities(free),
		Classes: own.Classes, ExpiresAt: timestamp(own.ExpiresUnixNanos),
	}
}

// unspentOn is what capabilities have set aside on an account, and not spent.
func (t *Turn) unspentOn(holder ledger.Holder, unit string) (unspent amount.Amount) {
	isHolder := func(h *journalv1.Holder) bool { return h.Budget == holder.Budget && h.Agent == holder.Agent }
	for _, c := range t.capabilities.all {
		if slices.ContainsFunc(c.Holders, isHolder) {
			unspent += min(t.unspentOf(c, unit), amount.Max-unspent)
		}
	}
	return unspent
}

// unspentOf leaves out the limits of any capability that this one was narrowed from.
func (t *Turn) unspentOf(c *journalv1.Capability, unit string) amount.Amount {
	limit := ledger.Limit{Unit: unit, Amount: ledger.AmountIn(ledger.LoadCharges(c.Amounts), unit)}
	return t.ledger.Balance(ledger.EscrowHolder(c.Id), limit).Free
}

// Inspect returns what a token can still pay.
func (t *Turn) Inspect(_ *Caller, req *ledgerv1.InspectRequest) (*ledgerv1.InspectResponse, error) {
	terms := t.describeCapability(capabilityID(req.Token))
	if terms == nil {
		return nil, errorf(NotFound, noCapability)
	}
	return &ledgerv1.InspectResponse{Capability: terms}, nil
}

// Capabilities lists the capabilities of every namespace, oldest first.
func (t *Turn) Capabilities() (views []*ledgerv1.CapabilityView) {
	for _, c := range t.capabilities.all {
		if terms := t.describeCapability(c.Id); terms != nil {
			views = append(views, &ledgerv1.CapabilityView{Id: c.Id, Parent: c.Parent, Issuer: withoutLabels(c.Issuer), Terms: terms})
		}
	}
	return views
}

// Revoke ends a capability at the request of an agent that has its token.
func (t *Turn) Revoke(c *Caller, req *ledgerv1.RevokeRequest) (*ledgerv1.RevokeResponse, error) {
	t.endCapability(capabilityID(req.Token), c.account())
	return &ledgerv1.RevokeResponse{}, nil
}

// RevokeCapability ends one at a person's request.
func (t *Turn) RevokeCapability(req *ledgerv1.RevokeCapabilityRequest, user string) (*ledgerv1.RevokeCapabilityResponse, error) {
	c := t.capabilities.byID[req.Id]
	if c == nil || c.Issuer.Namespace != req.Namespace {
		return nil, errorf(NotFound, "the namespace %s has no capability %.64q; it may have expired or been revoked", req.Namespace, req.Id)
	}
	t.endCapability(req.Id, user)
	return &ledgerv1.RevokeCapabilityResponse{}, nil
}

// endCapability does nothing if it has ended already.
func (t *Turn) endCapability(id, revokedBy string) {
	if c := t.capabilities.byID[id]; c != nil {
		ended := &journalv1.CapabilityEnded{Id: id, RevokedBy: revokedBy, Namespace: c.Issuer.Namespace}
		t.record(&journalv1.Entry{Kind: &journalv1.Entry_CapabilityEnded{CapabilityEnded: ended}})
	}
}

func (t *Turn) sweepCapabilities() {
	for _, c := range t.capabilities.all {
		if t.now() >= c.ExpiresUnixNanos {
			t.endCapability(c.Id, "")
		}
	}
}

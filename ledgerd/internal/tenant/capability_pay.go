package tenant

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/ledgerd/internal/charge"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// tryCapability has the charge move out of the escrow on the issuer's path. That
// path is checked again, because its budgets may have changed since the escrow was made.
func (t *Turn) tryCapability(call *Call, d *decision, arriving bool) {
	chain := t.capabilities.chain(call.capability, t.now())
	if len(chain) == 0 {
		d.denial = &ledgerv1.Denial{Code: denial.CapabilityInvalid, Message: noCapability}
		return
	}
	root := chain[len(chain)-1]
	issuer := storedCaller(root.Issuer)
	issuerRoute := t.route(issuer)
	issuerGate := t.gate(issuerRoute, issuer)
	d.pricer = t.pricer(max(d.gate.confidence, issuerGate.confidence), d.route.Shortfall || issuerRoute.Shortfall)
	if issuerGate.stop != nil {
		d.denial = issuerGate.stop
		return
	}
	d.price, d.denial = d.pricer.Price(call.Proposal)
	if d.denial != nil {
		return
	}
	d.denial = t.checkTerms(call, chain, issuerRoute, d.price, arriving)
	if d.denial != nil {
		return
	}

	found := issuerRoute.check(d.price.Charges, t.ledger.CheckFromEscrow)
	if found.enforced != nil {
		d.denial = withNote(found.enforced, "that budget pays for the capability, and has changed or filled since it was made")
		return
	}
	d.verdict, d.payers, d.denial = paidByCapability, capabilityPayers(chain, issuerRoute), found.observed
}

// checkTerms returns why a capability does not cover a call, or nil if it does.
func (t *Turn) checkTerms(call *Call, chain []*journalv1.Capability, issuer *route, price charge.Price, arriving bool) *ledgerv1.Denial {
	own := chain[0]
	covers := policy.Allows(own.Classes, call.Classes) && policy.HasUnits(ledger.LoadCharges(own.Amounts), price.Charges)
	if !covers || call.NeedsException != "" {
		return &ledgerv1.Denial{Code: denial.CapabilityInvalid, Message: fmt.Sprintf(
			"the capability does not cover the classes %v, or every unit that they charge in", call.Classes)}
	}
	// Without this, an agent could get round the surge share by delegating to itself.
	var g gate
	t.checkSurgeShares(call, issuer, price, &g, arriving)
	if len(g.turnedAway) > 0 {
		return g.turnedAway[0].denial
	}
	return exceeded(t.ledger.Check(&ledger.Path{Steps: escrowSteps(chain)}, price.Charges).Breach)
}

func escrowSteps(chain []*journalv1.Capability) (steps []ledger.Step) {
	for _, c := range chain {
		steps = append(steps, ledger.Step{Holder: ledger.EscrowHolder(c.Id), Limits: lifetimeLimits(ledger.LoadCharges(c.Amounts))})
	}
	return steps
}

// capabilityPayers lists the escrows, the accounts that back them, and any budget that has joined the issuer's path since.
func capabilityPayers(chain []*journalv1.Capability, issuer *route) []*journalv1.Holder {
	backers := chain[len(chain)-1].Holders
	payers := append(holdersOf(escrowSteps(chain)), backers...)
	for _, holder := range issuer.holders {
		if !slices.ContainsFunc(backers, func(backer *journalv1.Holder) bool { return proto.Equal(backer, holder) }) {
			payers = append(payers, holder)
		}
	}
	return payers
}

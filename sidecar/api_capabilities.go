package sidecar

import (
	"crypto/rand"
	"net/http"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
)

type delegateInput struct {
	Amounts  []v1alpha1.Quantity `json:"amounts"`
	Classes  []string            `json:"classes"`
	ValidFor string              `json:"validFor"`
}

func (p *Proxy) delegate(r *http.Request, in *delegateInput) (answer, *problem) {
	validFor, why := duration("validFor", in.ValidFor)
	if why != nil {
		return nil, why
	} else if in.Classes != nil && len(in.Classes) == 0 {
		return nil, badInput("classes must list at least one, or be left out for any")
	}
	req := &ledgerv1.DelegateRequest{Token: "cap_" + rand.Text(), Agent: p.config.Agent, Parent: takePayment(r.Header).capability, Classes: in.Classes, ValidFor: validFor}
	for _, q := range in.Amounts {
		req.Amounts = append(req.Amounts, &ledgerv1.Quantity{Unit: q.Unit, Amount: string(q.Amount)})
	}
	resp, why := ask(p, p.config.Ledger.Delegate, req)
	if why != nil {
		return nil, why
	} else if resp.Capability == nil {
		return nil, denied(resp.Denial)
	}
	return newAnswer(resp.Capability).with("token", req.Token), nil
}

func (p *Proxy) inspect(r *http.Request, _ *struct{}) (answer, *problem) {
	resp, why := ask(p, p.config.Ledger.Inspect, &ledgerv1.InspectRequest{Token: takePayment(r.Header).capability, Agent: p.config.Agent})
	return newAnswer(resp.GetCapability()), why
}

func (p *Proxy) revoke(r *http.Request, _ *struct{}) (answer, *problem) {
	token := takePayment(r.Header).capability
	if token == "" {
		return nil, badInput("give the token in the header " + capabilityHeader)
	}
	_, why := ask(p, p.config.Ledger.Revoke, &ledgerv1.RevokeRequest{Token: token, Agent: p.config.Agent})
	return answer{}, why
}

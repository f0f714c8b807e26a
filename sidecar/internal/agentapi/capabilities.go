package agentapi

import (
	"crypto/rand"
	"net/http"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/sidecar/internal/admit"
	"irbudget.dev/irbudget/sidecar/internal/httpproxy"
	"irbudget.dev/irbudget/sidecar/internal/jsonline"
)

type delegateInput struct {
	Amounts  []v1alpha1.Quantity `json:"amounts"`
	Classes  []string            `json:"classes"`
	ValidFor string              `json:"validFor"`
}

// capabilityOf returns the token that a request presents, or nothing.
func capabilityOf(r *http.Request) string {
	return admit.Clip(r.Header.Get(httpproxy.CapabilityHeader))
}

// delegate makes a capability, out of the one that the request presents or else out of the agent's budgets.
func (a *api) delegate(r *http.Request, input *delegateInput) (object, *admit.Denial) {
	validFor, d := parseDuration("validFor", input.ValidFor)
	if d != nil {
		return nil, d
	}
	if input.Classes != nil && len(input.Classes) == 0 {
		return nil, badInput("classes must list at least one, or be left out for any")
	}
	req := &ledgerv1.DelegateRequest{Token: "cap_" + rand.Text(), Parent: capabilityOf(r), Classes: input.Classes, ValidFor: validFor}
	for _, quantity := range input.Amounts {
		req.Amounts = append(req.Amounts, &ledgerv1.Quantity{Unit: quantity.Unit, Amount: string(quantity.Amount)})
	}
	resp, d := a.gate.Delegate(req)
	if d != nil {
		return nil, d
	}
	answer := objectOf(resp.Capability)
	answer["token"] = jsonline.Encode(req.Token)
	return answer, nil
}

func (a *api) inspect(r *http.Request, _ *noInput) (object, *admit.Denial) {
	resp, d := a.gate.Inspect(capabilityOf(r))
	if d != nil {
		return nil, d
	}
	return objectOf(resp.GetCapability()), nil
}

func (a *api) revoke(r *http.Request, _ *noInput) (object, *admit.Denial) {
	token := capabilityOf(r)
	if token == "" {
		return nil, badInput("give the token in the header " + httpproxy.CapabilityHeader)
	}
	return object{}, a.gate.Revoke(token)
}

package agentapi

import (
	"crypto/rand"
	"net/http"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/sidecar/internal/admit"
	"irbudget.dev/irbudget/sidecar/internal/jsonline"
)

// headroom says how much of each budget the agent can still spend.
func (a *api) headroom(*http.Request, *noInput) (object, *admit.Denial) {
	resp, d := a.gate.Preview(nil)
	if d != nil {
		return nil, d
	}
	answer := objectOf(resp.Quote)
	delete(answer, "pricings")
	return answer, nil
}

// quote says what a call would be charged, and whether it would be admitted.
func (a *api) quote(_ *http.Request, call *plannedCall) (object, *admit.Denial) {
	verdict, d := a.classify(call)
	if d != nil {
		return nil, d
	}
	if refusal := verdict.Refusal; refusal != nil {
		refused := &ledgerv1.Denial{Code: refusal.Code, Message: refusal.Message, Unit: refusal.Unit}
		return publicDecision(&ledgerv1.ReserveResponse{Denial: refused}), nil
	}
	if len(verdict.Effects) == 0 {
		return publicDecision(&ledgerv1.ReserveResponse{Admitted: true}), nil
	}
	resp, d := a.gate.Preview(verdict.Effects)
	if d != nil {
		return nil, d
	}
	return publicDecision(resp.Quote.Decision), nil
}

// publicDecision leaves out the fields that matter only between sidecar and ledger.
func publicDecision(decision *ledgerv1.ReserveResponse) object {
	answer := objectOf(decision)
	delete(answer, "repeat")
	delete(answer, "unreserved")
	delete(answer, "retried")
	return answer
}

type holdInput struct {
	plannedCall
	TTL string `json:"ttl"`
}

// hold sets aside the price of a call, so that the call will fit when it is made.
func (a *api) hold(_ *http.Request, input *holdInput) (object, *admit.Denial) {
	ttl, d := parseDuration("ttl", input.TTL)
	if d != nil {
		return nil, d
	}
	verdict, d := a.classify(&input.plannedCall)
	switch {
	case d != nil:
		return nil, d
	case verdict.Refusal != nil:
		return nil, admit.FromRefusal(verdict.Refusal)
	case len(verdict.Effects) == 0:
		return nil, badInput("the call is free, so there is nothing to hold")
	}
	id := rand.Text()
	resp, d := a.gate.Hold(id, verdict.Effects, ttl)
	if d != nil {
		return nil, d
	}
	return object{
		"id":        jsonline.Encode(id),
		"charges":   objectOf(resp.Decision)["charges"],
		"expiresAt": objectOf(resp)["expiresAt"],
	}, nil
}

func (a *api) release(r *http.Request, _ *noInput) (object, *admit.Denial) {
	return object{}, a.gate.Release(r.PathValue("id"))
}

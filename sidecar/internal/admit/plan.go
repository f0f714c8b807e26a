package admit

import (
	"context"
	"errors"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/durationpb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
)

// Preview returns the agent's headroom, and what the ledger would decide for effects, which may be empty.
func (g *Gate) Preview(effects []*ledgerv1.Effect) (*ledgerv1.PreviewResponse, *Denial) {
	return ask(g, g.config.Ledger.Preview, &ledgerv1.PreviewRequest{Agent: g.config.Agent, Effects: effects})
}

// Hold sets aside the price of effects for a later call. With a nil ttl, the ledger's default applies.
func (g *Gate) Hold(id string, effects []*ledgerv1.Effect, ttl *durationpb.Duration) (*ledgerv1.HoldResponse, *Denial) {
	resp, d := ask(g, g.config.Ledger.Hold, &ledgerv1.HoldRequest{Id: id, Agent: g.config.Agent, Effects: effects, Ttl: ttl})
	if d != nil {
		return nil, d
	}
	if !resp.Decision.Admitted {
		return nil, FromLedger(resp.Decision.Denial)
	}
	return resp, nil
}

// Release gives up a hold.
func (g *Gate) Release(id string) *Denial {
	_, d := ask(g, g.config.Ledger.Release, &ledgerv1.ReleaseRequest{Id: Clip(id), Agent: g.config.Agent})
	return d
}

// Delegate makes a capability. It fills in the request's Agent.
func (g *Gate) Delegate(req *ledgerv1.DelegateRequest) (*ledgerv1.DelegateResponse, *Denial) {
	req.Agent = g.config.Agent
	resp, d := ask(g, g.config.Ledger.Delegate, req)
	if d != nil {
		return nil, d
	}
	if resp.Capability == nil {
		return nil, FromLedger(resp.Denial)
	}
	return resp, nil
}

// Inspect returns the state of a capability.
func (g *Gate) Inspect(token string) (*ledgerv1.InspectResponse, *Denial) {
	return ask(g, g.config.Ledger.Inspect, &ledgerv1.InspectRequest{Token: token, Agent: g.config.Agent})
}

// Revoke ends a capability.
func (g *Gate) Revoke(token string) *Denial {
	_, d := ask(g, g.config.Ledger.Revoke, &ledgerv1.RevokeRequest{Token: token, Agent: g.config.Agent})
	return d
}

// ask makes an idempotent call to the ledger, with retries, and turns its error into a denial.
func ask[Req, Resp any](g *Gate, call func(context.Context, *Req) (*Resp, error), req *Req) (*Resp, *Denial) {
	var resp *Resp
	err := g.retry(ledgerTimeout, func(ctx context.Context) error {
		var err error
		resp, err = call(ctx, req)
		return err
	})
	if err == nil {
		return resp, nil
	}
	if !isFinal(err) {
		return nil, &Denial{Code: denial.LedgerUnavailable, Message: err.Error()}
	}
	answer, _ := errors.AsType[*connect.Error](err) // A final error is always one of these.
	if answer.Code() == connect.CodeNotFound {
		return nil, &Denial{Code: denial.NotFound, Message: answer.Message()}
	}
	return nil, &Denial{Code: denial.RequestUnreadable, Message: answer.Message()}
}

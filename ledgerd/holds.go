package ledgerd

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

const (
	// maxHolds applies to a service account, because pods are free to make.
	maxHolds       = 16
	maxTenantHolds = 10_000
	defaultHoldTTL = time.Minute
)

// holdKey can never be the key of a call, so no forwarded call can be released as a hold.
func (c *caller) holdKey(id string) ledger.Key {
	sum := sha256.Sum256([]byte("hold " + c.identity + id))
	return ledger.Key(sum[:])
}

func (c *caller) stored() *ledgerv1.Agent {
	return &ledgerv1.Agent{Namespace: c.Namespace, ServiceAccount: c.ServiceAccount, Pod: c.Pod, Labels: c.Labels}
}

func (c *caller) is(agent *ledgerv1.Agent) bool {
	return agent.Namespace == c.Namespace && agent.ServiceAccount == c.ServiceAccount
}

// Hold implements PlanService.
func (s *Server) Hold(ctx context.Context, req *ledgerv1.HoldRequest) (*ledgerv1.HoldResponse, error) {
	c, j, err := s.spender(ctx, req.Agent)
	if err != nil {
		return nil, err
	}
	a, err := s.admission(c, &ledgerv1.ReserveRequest{Id: req.Id, Effects: req.Effects})
	if err != nil {
		return nil, err
	}
	ttl := cmp.Or(req.Ttl.AsDuration(), min(defaultHoldTTL, s.options.ReservationTimeout))
	if a.key = c.holdKey(req.Id); ttl < 0 || ttl > s.options.ReservationTimeout {
		return nil, invalid("a hold may last at most %v", s.options.ReservationTimeout)
	}
	return decide(ctx, j, func(t *tenant, b *journalv1.Batch) (*ledgerv1.HoldResponse, error) { return t.hold(b, a, ttl) })
}

func (t *tenant) hold(b *journalv1.Batch, a *admission, ttl time.Duration) (_ *ledgerv1.HoldResponse, err error) {
	resp, own := &ledgerv1.HoldResponse{}, 0
	for key, hold := range t.holds {
		if key != a.key && a.caller.is(hold.Agent) {
			own++
		}
	}
	if own >= maxHolds || len(t.holds) >= maxTenantHolds {
		full := &ledgerv1.Denial{Code: denial.TooManyHolds, Message: fmt.Sprintf("an agent may have %d holds, and a tenant %d; use or release one", maxHolds, maxTenantHolds)}
		return &ledgerv1.HoldResponse{Decision: t.deny(b, a, &plan{denial: full})}, nil
	}
	ttl = min(ttl, cmp.Or(t.gate(t.route(a.caller), a.caller).holdTimeout, ttl))
	a.hold = &journalv1.Hold{Key: a.key[:], Agent: a.caller.stored(), SinceUnixNanos: t.now(), ExpiresUnixNanos: t.now() + int64(ttl)}
	resp.Decision, err = t.reserve(b, a)
	if hold := t.holds[a.key]; hold != nil {
		resp.ExpiresAt = timestamppb.New(time.Unix(0, hold.ExpiresUnixNanos))
	}
	return resp, err
}

// Release implements PlanService.
func (s *Server) Release(ctx context.Context, req *ledgerv1.ReleaseRequest) (*ledgerv1.ReleaseResponse, error) {
	return asAgent(ctx, s, req.Agent, func(c *caller, t *tenant, b *journalv1.Batch) (*ledgerv1.ReleaseResponse, error) {
		if t.holds[c.holdKey(req.Id)] == nil {
			return nil, failed(connect.CodeNotFound, "this agent has no such hold; it has expired, been released, or been used by a call")
		}
		return &ledgerv1.ReleaseResponse{}, t.settleFor(b, c.mention(req.Id), c.holdKey(req.Id), ledger.Cancelled, nil)
	})
}

// revokeHold releases a hold that its agent has not asked to release.
func (t *tenant) revokeHold(b *journalv1.Batch, hold *journalv1.Hold, by string) {
	t.record(b, &journalv1.Entry{Kind: &journalv1.Entry_Settled{Settled: &journalv1.Settled{
		Key: hold.Key, Outcome: journalv1.Outcome_OUTCOME_CANCELLED, By: by,
		Call: &journalv1.Call{Namespace: hold.Agent.Namespace, ServiceAccount: hold.Agent.ServiceAccount},
	}}})
}

func (t *tenant) holdsOldestFirst() []*journalv1.Hold {
	return slices.SortedFunc(maps.Values(t.holds), func(x, y *journalv1.Hold) int {
		return cmp.Or(cmp.Compare(x.SinceUnixNanos, y.SinceUnixNanos), bytes.Compare(x.Key, y.Key))
	})
}

// sweepHolds releases the oldest first, and stops shortening holds once that has eased the pressure.
func (t *tenant) sweepHolds(b *journalv1.Batch) {
	for _, hold := range t.holdsOldestFirst() {
		expires := hold.ExpiresUnixNanos
		if c, err := newCaller(hold.Agent, false); err == nil {
			if timeout := t.gate(t.route(c), c).holdTimeout; timeout > 0 {
				expires = min(expires, hold.SinceUnixNanos+int64(timeout))
			}
		}
		if t.now() >= expires {
			_ = t.settle(b, ledger.Key(hold.Key), ledger.Cancelled) // it is open
		}
	}
}

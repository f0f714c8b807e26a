package tenant

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// holds has the reservations that agents have made for calls that they may not make.
type holds map[ledger.Key]*journalv1.Hold

func (h holds) oldestFirst() []*journalv1.Hold {
	return slices.SortedFunc(maps.Values(h), func(x, y *journalv1.Hold) int {
		return cmp.Or(cmp.Compare(x.SinceUnixNanos, y.SinceUnixNanos), bytes.Compare(x.Key, y.Key))
	})
}

// Hold reserves a call's charge for at most ttl. A real call can take its place, and otherwise it is released.
func (t *Turn) Hold(call *Call, ttl time.Duration) (*ledgerv1.HoldResponse, error) {
	c, capacity := call.Caller, t.config.Capacity
	call.key = c.holdKey(call.ID())
	own := 0
	for key, hold := range t.holds {
		if key != call.key && c.sharesAccountWith(hold.Agent) {
			own++
		}
	}
	if own >= capacity.AgentHolds || len(t.holds) >= capacity.Holds {
		full := &ledgerv1.Denial{Code: denial.TooManyHolds, Message: fmt.Sprintf(
			"an agent may have %d holds, and a tenant %d; use or release one", capacity.AgentHolds, capacity.Holds)}
		return &ledgerv1.HoldResponse{Decision: t.deny(call, &decision{verdict: denied, denial: full})}, nil
	}

	if timeout := t.gate(t.route(c), c).holdTimeout; timeout > 0 {
		ttl = min(ttl, timeout)
	}
	call.hold = &journalv1.Hold{Key: call.key[:], Agent: c.stored(), SinceUnixNanos: t.now(), ExpiresUnixNanos: t.now() + int64(ttl)}
	decided, err := t.Reserve(call)
	if err != nil {
		return nil, err
	}
	resp := &ledgerv1.HoldResponse{Decision: decided}
	if hold := t.holds[call.key]; hold != nil {
		resp.ExpiresAt = timestamp(hold.ExpiresUnixNanos)
	}
	return resp, nil
}

// Release gives back a hold at its agent's request.
func (t *Turn) Release(c *Caller, req *ledgerv1.ReleaseRequest) (*ledgerv1.ReleaseResponse, error) {
	hold := t.holds[c.holdKey(req.Id)]
	if hold == nil {
		return nil, errorf(NotFound, "this agent has no such hold; it has expired, been released, or been used by a call")
	}
	t.record(settledEntry(&journalv1.Settled{Key: hold.Key, Outcome: journalv1.Outcome_OUTCOME_CANCELLED, Call: c.mention(req.Id)}))
	return &ledgerv1.ReleaseResponse{}, nil
}

// Holds lists the holds of every namespace, oldest first.
func (t *Turn) Holds() (views []*ledgerv1.HoldView) {
	for _, hold := range t.holds.oldestFirst() {
		_, charges := t.ledger.Reserved(ledger.Key(hold.Key))
		charges = slices.DeleteFunc(charges, func(c ledger.Charge) bool { return ledger.IsTally(c.Unit) })
		views = append(views, &ledgerv1.HoldView{
			Id: hex.EncodeToString(hold.Key), Agent: withoutLabels(hold.Agent), Charges: Quantities(charges),
			CreatedAt: timestamp(hold.SinceUnixNanos), ExpiresAt: timestamp(hold.ExpiresUnixNanos),
		})
	}
	return views
}

// RevokeHold releases a hold at a person's request.
func (t *Turn) RevokeHold(req *ledgerv1.RevokeHoldRequest, user string) (*ledgerv1.RevokeHoldResponse, error) {
	key, err := hex.DecodeString(req.Id)
	if err != nil || len(key) != len(ledger.Key{}) {
		return nil, errorf(Invalid, "%.64q is not the id of a hold, which has 32 hexadecimal digits", req.Id)
	}
	hold := t.holds[ledger.Key(key)]
	if hold == nil || hold.Agent.Namespace != req.Namespace {
		return nil, errorf(NotFound, "the namespace %s has no hold %s; it may have expired or been used", req.Namespace, req.Id)
	}
	t.revokeHold(hold, user)
	return &ledgerv1.RevokeHoldResponse{}, nil
}

func (t *Turn) revokeHold(hold *journalv1.Hold, by string) {
	t.record(settledEntry(&journalv1.Settled{
		Key: hold.Key, Outcome: journalv1.Outcome_OUTCOME_CANCELLED, By: by,
		Call: &journalv1.Call{Namespace: hold.Agent.Namespace, ServiceAccount: hold.Agent.ServiceAccount},
	}))
}

// sweepHolds releases those that have expired. Pressure shortens their lives, so
// it takes the oldest first, and stops shortening once that has eased the pressure.
func (t *Turn) sweepHolds() {
	for _, hold := range t.holds.oldestFirst() {
		expires := hold.ExpiresUnixNanos
		c := storedCaller(hold.Agent)
		if timeout := t.gate(t.route(c), c).holdTimeout; timeout > 0 {
			expires = min(expires, hold.SinceUnixNanos+int64(timeout))
		}
		if t.now() >= expires {
			t.end(ledger.Key(hold.Key), ledger.Cancelled)
		}
	}
}

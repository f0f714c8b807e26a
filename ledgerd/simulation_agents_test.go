package ledgerd

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

var (
	simulatedNamespaces = []string{"org", "team"}
	simulatedAgents     = []*ledgerv1.Agent{
		{Namespace: "org", ServiceAccount: "a"},
		{Namespace: "org", ServiceAccount: "b"},
		{Namespace: "org", ServiceAccount: "c"},
		{Namespace: "team", ServiceAccount: "a"},
		{Namespace: "team", ServiceAccount: "b"},
	}
)

// agents is what the agents and their sidecars remember.
type agents struct {
	// open has the calls that may hold a reservation.
	open []*ledgerv1.ReserveRequest
	// keyed has the calls with a retry key, and paid those with a receipt.
	keyed, paid []*ledgerv1.ReserveRequest
	holds       []*ledgerv1.HoldRequest
	refunds     []*ledgerv1.RefundRequest
	tokens      []string
}

// recent picks among the last few. It reports false if there are none.
func recent[T any](s *simulation, all []T) (one T, found bool) {
	if len(all) == 0 {
		return one, false
	}
	return pick(s, all[max(0, len(all)-pick(s, 2, 6, 20)):]...), true
}

func nameOf(agent *ledgerv1.Agent) string { return agent.Namespace + "/" + agent.ServiceAccount }

// contextFor authenticates an agent's request, which is how the ledger learns that its namespace observes.
func (s *simulation) contextFor(req any) context.Context {
	byAgent, isAgents := req.(agentRequest)
	if !isAgents {
		return s.t.Context()
	}
	who := &Identity{Agent: byAgent.GetAgent(), Observed: s.operators.observing[byAgent.GetAgent().Namespace]}
	if named, hasID := req.(interface{ GetId() string }); hasID && who.Observed {
		s.auditor.Exempt(named.GetId())
	}
	return context.WithValue(s.t.Context(), identityKey{}, who)
}

func (s *simulation) agentActs() {
	s.doOneOf(
		action{300, func() { s.reserve(s.newCall(pick(s, simulatedAgents...))) }},
		action{380, s.endCall},
		action{100, s.retry},
		action{80, s.compensate},
		action{30, s.makeHold},
		action{10, s.releaseHold},
		action{35, s.makeCapability},
		action{8, s.revokeCapability},
		action{4, s.flood},
	)
}

func (s *simulation) newEffects() []*ledgerv1.Effect {
	dollars := fmt.Sprint(pick(s, 0, 1, 5, 10, 20, 30, 50, 90))
	valuation := valued(pick(s, "pay", "pay", "order", "order", "buy", "buy", "hedge", "bulk"), "USD", dollars)
	if valuation.Class == "bulk" {
		valuation = valued("bulk", "USD", dollars, "records", fmt.Sprint(s.random.IntN(8)))
	}
	return []*ledgerv1.Effect{{Valuations: []*ledgerv1.Valuation{valuation}}}
}

func (s *simulation) newCall(agent *ledgerv1.Agent) *ledgerv1.ReserveRequest {
	req := &ledgerv1.ReserveRequest{Id: s.newName("call"), Agent: agent, Effects: s.newEffects(), Forwarded: s.oneIn(60)}
	if hold, found := recent(s, s.agents.holds); found && s.oneIn(8) {
		req.Agent, req.Hold = hold.Agent, hold.Id
	}
	if token, found := recent(s, s.agents.tokens); found && s.oneIn(4) {
		req.Capability = token
	}
	if s.oneIn(2) {
		req.Retry = &ledgerv1.Retry{Key: []byte(req.Id), Retention: durationpb.New(pick(s, 10*time.Second, 5*time.Minute))}
		s.agents.keyed = append(s.agents.keyed, req)
	}
	return req
}

func (s *simulation) retry() {
	if first, found := recent(s, s.agents.keyed); found {
		again := proto.CloneOf(first)
		again.Id, again.Forwarded = s.newName("call"), false
		s.reserve(again)
	}
}

func (s *simulation) reserve(req *ledgerv1.ReserveRequest) {
	if req.Forwarded {
		s.auditor.Exempt(req.Id)
	}
	v := req.Effects[0].Valuations[0]
	what := fmt.Sprintf("%s: %s reserves %s of %s", req.Id, nameOf(req.Agent), v.Class, v.Values[0].Amount)
	for _, detail := range [][2]string{{"key", string(req.Retry.GetKey())}, {"hold", req.Hold}, {"capability", req.Capability}} {
		if detail[1] != "" {
			what += ", with the " + detail[0] + " " + strings.TrimSpace(detail[1])
		}
	}
	send(s, pick(s, s.replicas...), what, (*Server).Reserve, req, func(resp *ledgerv1.ReserveResponse, err error) {
		switch {
		case connect.CodeOf(err) == connect.CodeUnavailable && !s.oneIn(3):
			s.reserve(req) // A sidecar asks again under the same id.
		case err != nil:
			s.cancelCall(req)
		case resp.Admitted && !resp.Unreserved:
			s.log("%s is admitted", req.Id)
			s.auditor.Acknowledged("admitted " + req.Id)
			s.agents.open = append(s.agents.open, req)
		default:
			s.log("%s is denied: %s", req.Id, resp.Denial.Code)
		}
	})
}

// endCall reports what the tool answered. Sometimes the sidecar has died, and nothing is reported.
func (s *simulation) endCall() {
	if len(s.agents.open) == 0 {
		return
	}
	i := s.random.IntN(len(s.agents.open))
	call := s.agents.open[i]
	s.agents.open = slices.Delete(s.agents.open, i, i+1)
	s.doOneOf(
		action{9, func() { s.confirmCall(call, s.newReceipt(call), false) }},
		action{2, func() { s.confirmCall(call, nil, false) }},
		action{5, func() { s.confirmCall(call, nil, true) }},
		action{3, func() { s.cancelCall(call) }},
		action{1, func() {}},
	)
}

func (s *simulation) newReceipt(call *ledgerv1.ReserveRequest) *ledgerv1.Receipt {
	s.agents.paid = append(s.agents.paid, call)
	v := call.Effects[0].Valuations[0]
	retention := pick(s, 3*time.Second, 8*time.Second, time.Minute, time.Hour)
	return &ledgerv1.Receipt{Name: &ledgerv1.ReceiptName{Class: v.Class, Id: call.Id}, Values: v.Values, Retention: durationpb.New(retention)}
}

func (s *simulation) confirmCall(call *ledgerv1.ReserveRequest, receipt *ledgerv1.Receipt, unknown bool) {
	req := &ledgerv1.ConfirmRequest{Id: call.Id, Agent: call.Agent, Receipt: receipt, OutcomeUnknown: unknown}
	what := fmt.Sprintf("%s is confirmed (unknown: %t, receipt for %v)", call.Id, unknown, receipt.GetRetention().AsDuration())
	send(s, pick(s, s.replicas...), what, (*Server).Confirm, req, func(_ *ledgerv1.ConfirmResponse, err error) {
		if err == nil {
			s.auditor.Acknowledged("ended " + call.Id)
		} else if connect.CodeOf(err) == connect.CodeUnavailable && s.oneIn(2) {
			s.confirmCall(call, receipt, unknown)
		}
	})
}

func (s *simulation) cancelCall(call *ledgerv1.ReserveRequest) {
	req := &ledgerv1.CancelRequest{Id: call.Id, Agent: call.Agent}
	send(s, pick(s, s.replicas...), call.Id+" is cancelled", (*Server).Cancel, req, func(_ *ledgerv1.CancelResponse, err error) {
		if err == nil {
			s.auditor.Acknowledged("ended " + call.Id)
		}
	})
}

// compensate refunds part of a call, or reports an earlier refund again.
func (s *simulation) compensate() {
	call, found := recent(s, s.agents.paid)
	if !found {
		return
	}
	req, found := recent(s, s.agents.refunds)
	if !found || !s.oneIn(5) {
		dollars := fmt.Sprint(pick(s, 1, 10, 100, 100))
		name := &ledgerv1.ReceiptName{Class: call.Effects[0].Valuations[0].Class, Id: call.Id}
		req = &ledgerv1.RefundRequest{Id: s.newName("refund"), Agent: call.Agent, Name: name, Recovered: valued("", "USD", dollars).Values}
		s.auditor.Compensated(req.Id, dollars)
		s.agents.refunds = append(s.agents.refunds, req)
	}
	what := fmt.Sprintf("%s: %s of %s comes back", req.Id, req.Recovered[0].Amount, req.Name.Id)
	send(s, pick(s, s.replicas...), what, (*Server).Refund, req, func(_ *ledgerv1.RefundResponse, err error) {
		if err == nil {
			s.auditor.Acknowledged("refunded " + req.Id)
		}
	})
}

func (s *simulation) makeHold() {
	ttl := durationpb.New(pick(s, 2*time.Second, 15*time.Second))
	req := &ledgerv1.HoldRequest{Id: s.newName("hold"), Agent: pick(s, simulatedAgents...), Effects: s.newEffects(), Ttl: ttl}
	s.agents.holds = append(s.agents.holds, req)
	send(s, pick(s, s.replicas...), req.Id+" is made by "+nameOf(req.Agent), (*Server).Hold, req, nil)
}

func (s *simulation) releaseHold() {
	if hold, found := recent(s, s.agents.holds); found {
		req := &ledgerv1.ReleaseRequest{Id: hold.Id, Agent: hold.Agent}
		send(s, pick(s, s.replicas...), hold.Id+" is released", (*Server).Release, req, nil)
	}
}

func (s *simulation) makeCapability() {
	req := &ledgerv1.DelegateRequest{
		Token: fmt.Sprintf("%20s", s.newName("token")), Agent: pick(s, simulatedAgents...),
		Amounts:  valued("", "USD", fmt.Sprint(pick(s, 10, 40, 100, 1000))).Values,
		ValidFor: durationpb.New(pick(s, 10*time.Second, time.Minute)),
	}
	if parent, found := recent(s, s.agents.tokens); found && s.oneIn(3) {
		req.Parent, req.ValidFor = parent, nil
	}
	what := fmt.Sprintf("%s delegates %s as %s", nameOf(req.Agent), req.Amounts[0].Amount, strings.TrimSpace(req.Token))
	send(s, pick(s, s.replicas...), what, (*Server).Delegate, req, func(resp *ledgerv1.DelegateResponse, _ error) {
		if resp.GetCapability() != nil {
			s.agents.tokens = append(s.agents.tokens, req.Token)
		}
	})
}

func (s *simulation) revokeCapability() {
	if token, found := recent(s, s.agents.tokens); found {
		req := &ledgerv1.RevokeRequest{Token: token, Agent: pick(s, simulatedAgents...)}
		send(s, pick(s, s.replicas...), strings.TrimSpace(token)+" is revoked", (*Server).Revoke, req, nil)
	}
}

// flood has one agent make more calls of no value than there is room for receipts.
func (s *simulation) flood() {
	agent, r := pick(s, simulatedAgents...), pick(s, s.replicas...)
	s.counts["floods"]++
	s.log("%s floods %s", nameOf(agent), r.name)
	hour := durationpb.New(time.Hour)
	for range simulatedCapacity.Receipts + 2 {
		req := named(s.newName("flood"), call(agent, valued("pay", "USD", "0")))
		req.Retry = &ledgerv1.Retry{Key: []byte(req.Id), Retention: hour}
		send(s, r, "", (*Server).Reserve, req, nil)
		receipt := &ledgerv1.Receipt{Name: &ledgerv1.ReceiptName{Class: "pay", Id: req.Id}, Retention: hour}
		send(s, r, "", (*Server).Confirm, &ledgerv1.ConfirmRequest{Id: req.Id, Agent: agent, Receipt: receipt}, nil)
	}
}

package ledgerd

import (
	"cmp"
	"context"
	"errors"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
	journalv1 "irbudget.dev/irbudget/internal/journal/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

var errNotVouched = errors.New("the ledger has just started, and waits for the manager to check its history")

// admission is a reserve on its way through a tenant's journal.
type admission struct {
	*proposal
	caller *caller
	key    ledger.Key
	call   *journalv1.Call
	retry  *ledger.Retry
	// replaces is the key of a hold, and capability an id. Both may be zero.
	replaces   ledger.Key
	capability string
	// hold is set if the reservation is one. Only budgets pay for those.
	hold *journalv1.Hold
}

// Reserve implements LedgerService.
func (s *Server) Reserve(ctx context.Context, req *ledgerv1.ReserveRequest) (*ledgerv1.ReserveResponse, error) {
	c, j, err := s.spender(ctx, req.Agent)
	if err != nil {
		return nil, err
	}
	if req.Forwarded {
		// As in a namespace that observes, nothing can stop it, and every budget counts it.
		c.Observed, c.routeKey = true, c.routeKey+" forwarded"
	}
	a, err := s.admission(c, req)
	if err != nil {
		return nil, err
	}
	end := a.join(req.Traceparent)
	resp, err := decide(ctx, j, func(t *tenant, b *journalv1.Batch) (*ledgerv1.ReserveResponse, error) { return t.reserve(b, a) })
	end(resp, err)
	return resp, err
}

// spender is identify for an operation that takes room.
func (s *Server) spender(ctx context.Context, claimed *ledgerv1.Agent) (*caller, *tenantJournal, error) {
	c, j, err := s.identify(ctx, claimed)
	if err == nil && !j.vouched.Load() {
		err = connect.NewError(connect.CodeUnavailable, errNotVouched)
	}
	return c, j, err
}

func (s *Server) admission(c *caller, req *ledgerv1.ReserveRequest) (_ *admission, err error) {
	a := &admission{caller: c, call: c.call(req.Id, req.Effects)}
	var errKey, errRetry error
	a.key, errKey = c.key(req.Id)
	a.retry, errRetry = c.retry(req.Retry)
	a.proposal, err = s.propose(req.Effects)
	if req.Hold != "" {
		a.replaces = c.holdKey(req.Hold)
	}
	if req.Capability != "" {
		a.capability = capabilityID(req.Capability)
	}
	return a, cmp.Or(errKey, errRetry, err)
}

func (s *Server) propose(effects []*ledgerv1.Effect) (*proposal, error) {
	classes := s.published.Load().classes
	if classes == nil {
		return nil, connect.NewError(connect.CodeUnavailable, errNotVouched)
	}
	return newProposal(effects, classes)
}

func (t *tenant) reserve(b *journalv1.Batch, a *admission) (*ledgerv1.ReserveResponse, error) {
	// A repeat keeps its first answer, whatever the policy has become.
	if repeat, err := t.ledger.Admitted(a.key, a.digest); repeat || err != nil {
		return &ledgerv1.ReserveResponse{Admitted: repeat, Repeat: repeat}, ledgerError(err)
	}
	if t.ledger.Full() {
		return nil, ledgerError(ledger.ErrTooManyPending)
	}
	if a.hold == nil && !t.ledger.Retrying(a.retry) {
		a.call.Correlations = t.correlations(a)
		t.observe(a.call)
	}
	var p plan
	if t.holds[a.replaces] == nil {
		p = t.plan(a)
	} else if t.ledger.Without(a.replaces, func() { p = t.plan(a) }); p.path != nil {
		_ = t.settle(b, a.replaces, ledger.Cancelled) // it is open
	}
	if p.path == nil {
		if p.excusable && a.hold == nil {
			t.escalate(b, a, &p)
		}
		return t.deny(b, a, &p), nil
	}
	call := ledger.Call{Key: a.key, Digest: a.digest, Path: p.path, Charges: p.booked(), Retry: a.retry}
	if err := t.ledger.Book(call); err != nil {
		return nil, ledgerError(err)
	}
	admitted := &journalv1.Admitted{Call: a.priced(p.confidence, call.Charges), Key: a.key[:], Digest: a.digest, Holders: p.holders, Observed: p.denial, Hold: a.hold, Capability: a.capability, Bucket: p.bucket}
	if a.retry != nil {
		admitted.RetryKey, admitted.RetryKeepNanos, admitted.RetryOwner = a.retry.Key[:], int64(a.retry.Keep), a.retry.Owner
	}
	admitted.HoldBack = t.holdBack(a, &p)
	if p.exception != nil {
		admitted.Exception, admitted.ApprovedBy = p.exception.id(), p.exception.DecidedBy
	}
	t.noteAdmitted(admitted)
	b.Entries = append(b.Entries, &journalv1.Entry{Kind: &journalv1.Entry_Admitted{Admitted: admitted}})
	return p.response(a.caller), nil
}

func (t *tenant) deny(b *journalv1.Batch, a *admission, p *plan) *ledgerv1.ReserveResponse {
	t.explainDenial(a, p)
	resp := p.response(a.caller)
	denied := &journalv1.Denied{Call: a.priced(p.confidence, p.charges), Denial: p.denial, Forwarded: resp.Admitted}
	// An offline tenant keeps no journal.
	if len(p.charges) > 0 && t.server.store != nil {
		denied.Pricings = t.workings(a, measure{p.confidence, p.shortfall})
	}
	b.Entries = append(b.Entries, &journalv1.Entry{Kind: &journalv1.Entry_Denied{Denied: denied}})
	return resp
}

// explainDenial adds the causes that a limit's own arithmetic does not show.
func (t *tenant) explainDenial(a *admission, p *plan) {
	if p.denial.Code != denial.BudgetExceeded {
		return
	}
	if t.ledger.Retrying(a.retry) {
		p.note("this is a retry, but the charge of the earlier attempt, whose outcome is unknown, has left the window")
	}
	for _, fault := range t.faults() {
		p.note("the ledger has the fault " + fault.Code + ", which an operator can mend with irbudget repair")
	}
}

func (a *admission) priced(confidence float64, charges []ledger.Charge) *journalv1.Call {
	a.call.Confidence, a.call.Charges = confidence, ledger.StoreCharges(charges)
	return a.call
}

// noteAdmitted keeps what the accounts themselves do not.
func (t *tenant) noteAdmitted(a *journalv1.Admitted) {
	if a.Hold != nil {
		t.holds[ledger.Key(a.Key)] = a.Hold
	}
	if a.HoldBack != nil {
		t.ledger.HoldBack(ledger.Key(a.Key))
		t.holdBacks.add(a.HoldBack)
	}
	if a.Bucket != nil {
		t.buckets[a.Bucket.Budget] = a.Bucket
	}
}

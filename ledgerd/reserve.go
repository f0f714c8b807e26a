package ledgerd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/timestamppb"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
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
	dryRun bool
}

// Reserve implements LedgerService.
func (s *Server) Reserve(ctx context.Context, req *ledgerv1.ReserveRequest) (*ledgerv1.ReserveResponse, error) {
	c, j, err := s.identify(ctx, req.Agent)
	if err != nil {
		return nil, err
	}
	a := &admission{caller: c, call: c.call(req.Id, req.Effects)}
	var errKey, errRetry error
	a.key, errKey = c.key(req.Id)
	a.retry, errRetry = c.retry(req.Retry)
	a.proposal, err = s.propose(req.Effects)
	if err := cmp.Or(errKey, errRetry, err); err != nil {
		return nil, err
	}
	if !j.vouched.Load() {
		return nil, connect.NewError(connect.CodeUnavailable, errNotVouched)
	}
	return decide(ctx, j, func(t *tenant, b *journalv1.Batch) (*ledgerv1.ReserveResponse, error) {
		resp, err := t.reserve(b, a)
		return resp, ledgerError(err)
	})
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
		return &ledgerv1.ReserveResponse{Admitted: repeat, Repeat: repeat}, err
	}
	r := t.route(a.caller)
	resp, err := t.decide(a, r)
	if err != nil {
		return nil, err
	}
	e := &journalv1.Entry{}
	if resp.Admitted && !resp.Unreserved {
		admitted := &journalv1.Admitted{Call: a.call, Key: a.key[:], Digest: a.digest, Holders: r.holders, Observed: resp.Denial}
		if a.retry != nil {
			admitted.RetryKey, admitted.RetryKeepNanos = a.retry.Key[:], int64(a.retry.Keep)
		}
		e.Kind = &journalv1.Entry_Admitted{Admitted: admitted}
	} else {
		e.Kind = &journalv1.Entry_Denied{Denied: &journalv1.Denied{Call: a.call, Denial: resp.Denial, Forwarded: resp.Admitted}}
	}
	b.Entries = append(b.Entries, e)
	return resp, nil
}

var historyLost = &ledgerv1.Denial{Code: denial.HistoryLost, Message: "the ledger has lost part of its history, so its balances may be too low; " +
	"an operator must accept that with the annotation " + v1alpha1.AnnotationAcceptGap + " on the top budget"}

// decide counts a call from an observed namespace wherever it can, and admits it regardless.
func (t *tenant) decide(a *admission, r *route) (*ledgerv1.ReserveResponse, error) {
	refusal := r.Refusal
	if t.gap != "" {
		refusal = historyLost
	}
	observed := a.caller.Observed
	if refusal != nil && (!observed || len(r.Path.Steps) == 0) {
		return &ledgerv1.ReserveResponse{Denial: refusal, Admitted: observed, Unreserved: observed}, nil
	}
	charges, unpriced := a.price(r.Confidence)
	if unpriced != nil {
		return &ledgerv1.ReserveResponse{Denial: unpriced, Admitted: observed, Unreserved: observed}, nil
	}
	resp := &ledgerv1.ReserveResponse{}
	a.call.Confidence = r.Confidence
	for _, c := range charges {
		a.call.Charges = append(a.call.Charges, &journalv1.Charge{Unit: c.Unit, Micros: int64(c.Amount)})
		resp.Charges = append(resp.Charges, &ledgerv1.Quantity{Unit: c.Unit, Amount: c.Amount.String()})
		if !r.Limits(c.Unit) {
			resp.Denial = &ledgerv1.Denial{Code: denial.UnitNotBudgeted, Budget: r.Path.Steps[0].Budget, Unit: c.Unit, Charge: c.Amount.String(), Message: fmt.Sprintf(
				"the call is charged in %s, which no budget above this agent limits; an operator can add a limit with unit: %[1]s to %s", c.Unit, r.Path.Steps[0].Budget)}
		}
	}
	if resp.Denial != nil && r.Enforced() {
		return resp, nil
	}
	var decision ledger.Decision
	var err error
	if a.dryRun {
		decision = t.ledger.Check(&r.Path, charges)
	} else if decision, err = t.ledger.Reserve(ledger.Call{Key: a.key, Digest: a.digest, Path: &r.Path, Charges: charges, Retry: a.retry}); decision.Retried {
		resp.Retried, resp.Charges, a.call.Charges = true, nil, nil
	}
	resp.Admitted, resp.Denial = decision.Admitted, cmp.Or(refusal, exceeded(decision.Breach), resp.Denial, r.Observed)
	return resp, err
}

// exceeded returns nil for no breach.
func exceeded(b *ledger.Breach) *ledgerv1.Denial {
	if b == nil {
		return nil
	}
	d := &ledgerv1.Denial{
		Code: denial.BudgetExceeded, Budget: b.Budget, Agent: b.Agent, Unit: b.Limit.Unit,
		Charge: b.Charge.String(), Free: b.Free.String(), Limit: b.Limit.Amount.String(), Window: b.Limit.Label,
	}
	holder, when := "the budget "+b.Budget, "waiting will not help"
	if b.Agent != "" {
		holder = "this agent's share of " + holder
	}
	if !b.FitsAt.IsZero() {
		at := b.FitsAt.Add(time.Second - 1).Truncate(time.Second)
		d.FitsAt, when = timestamppb.New(at), "it would fit at "+at.Format(time.RFC3339)
	}
	d.Message = fmt.Sprintf("this call is charged %s %s, but %s has %s free of %s (%s); %s",
		b.Charge.Short(), d.Unit, holder, b.Free.Short(), b.Limit.Amount.Short(), d.Window, when)
	return d
}

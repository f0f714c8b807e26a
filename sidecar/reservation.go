package sidecar

import (
	"context"
	"math"
	"sync"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
)

var (
	unknown   = classify.Outcome{Result: classify.Unknown}
	succeeded = classify.Outcome{Result: classify.Succeeded}
	noEffect  = classify.Outcome{Result: classify.NoEffect}
)

// reservation is a call whose outcome the ledger must hear.
type reservation struct {
	cashier *cashier
	// id is empty for a compensation that costs nothing.
	id      string
	verdict *classify.Verdict
	once    sync.Once
	// late is the reserve of a call that went ahead without the ledger's answer.
	late *ledgerv1.ReserveRequest
	// debt is what such a call takes of the pod's allowance.
	debt debt

	// rounds counts the earlier requests of this call that asked for input.
	rounds int
	// A batch succeeds when its last unanswered call does, unless one has failed.
	unanswered int
	failed     bool
}

// settle reports the first outcome that it is given, and does nothing if r is
// nil. A release or refund is waited for, so that an agent which reads the reply
// and tries again finds the room.
func (r *reservation) settle(o classify.Outcome) {
	if r == nil {
		return
	}
	r.once.Do(func() {
		// Asking for input promised nothing about the earlier rounds.
		if r.rounds > 0 && o.Result == classify.NoEffect {
			o = unknown
		}
		done := make(chan struct{})
		go func() {
			defer close(done)
			r.report(o)
		}()
		if (o.Result == classify.NoEffect || len(o.Refunds) > 0) && r.late == nil {
			select {
			case <-done:
			case <-time.After(r.cashier.patience()):
			}
		}
	})
}

func (r *reservation) report(o classify.Outcome) {
	c := r.cashier
	defer func() { <-c.slots }()
	patience := settlePatience
	if o.Result == classify.NoEffect {
		c.advised.repay(r.debt)
	} else if r.debt != nil {
		// Nothing else knows of this charge.
		patience = math.MaxInt64
		defer c.advised.repay(r.debt)
	}
	persist := func(call func(context.Context) error) error {
		return c.retry(patience, func(ctx context.Context) error {
			ctx, cancel := context.WithTimeout(ctx, ledgerPatience)
			defer cancel()
			return call(ctx)
		})
	}
	if r.id != "" {
		if err := persist(func(ctx context.Context) error { return r.close(ctx, o) }); err != nil {
			c.log.Error(err, "Cannot settle a call; its charge stands", "id", r.id)
		}
	}
	for _, refund := range o.Refunds {
		refund.Agent = c.agent
		// The receipt may still be on its way to the ledger.
		if known, err := c.hasReceipt(refund.Name); !known && err == nil {
			continue
		}
		if err := persist(func(ctx context.Context) error { _, err := c.ledger.Refund(ctx, refund); return err }); err != nil {
			c.log.Error(err, "Cannot report a refund; the charge stands", "class", refund.Name.Class)
		}
	}
}

func (r *reservation) close(ctx context.Context, o classify.Outcome) (err error) {
	c := r.cashier
	if o.Result == classify.NoEffect {
		_, err = c.ledger.Cancel(ctx, &ledgerv1.CancelRequest{Id: r.id, Agent: c.agent})
		return err
	}
	if r.late != nil {
		if resp, err := c.ledger.Reserve(ctx, r.late); err != nil || !resp.Admitted || resp.Unreserved {
			return err
		}
	}
	_, err = c.ledger.Confirm(ctx, &ledgerv1.ConfirmRequest{Id: r.id, Agent: c.agent, OutcomeUnknown: o.Result == classify.Unknown, Receipt: o.Receipt})
	return err
}

package admit

import (
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
)

const (
	// outcomeTimeout is how long an outcome is retried. By then the reservation has expired in the ledger.
	outcomeTimeout = 10 * time.Minute
	noTimeout      = time.Duration(math.MaxInt64)
)

// Reservation is an admitted call whose outcome the ledger must hear.
type Reservation struct {
	gate *Gate
	// id is empty if the ledger has reserved nothing, and so expects no confirm or cancel.
	id      string
	verdict *classify.Verdict
	// rounds counts the earlier requests of this call, each of which the tool answered by asking for input.
	rounds int
	ended  sync.Once

	// postponed is the reserve of a call that went ahead without the ledger's answer, or nil.
	postponed *ledgerv1.ReserveRequest
	// borrowed is what such a call takes from the pod's allowance, or nil.
	borrowed debt
}

// Verdict returns the verdict on the call's latest round.
func (r *Reservation) Verdict() *classify.Verdict {
	return r.verdict
}

// Rounds returns how often the call has been continued.
func (r *Reservation) Rounds() int {
	return r.rounds
}

// Covers says whether verdict has exactly the effects that were reserved.
func (r *Reservation) Covers(verdict *classify.Verdict) bool {
	return slices.EqualFunc(r.verdict.Effects, verdict.Effects, func(a, b *ledgerv1.Effect) bool { return proto.Equal(a, b) })
}

func (r *Reservation) nextRound(verdict *classify.Verdict) {
	r.verdict = verdict
	r.rounds++
}

func (r *Reservation) postpone(req *ledgerv1.ReserveRequest, borrowed debt) {
	req.Forwarded = true
	r.postponed = req
	r.borrowed = borrowed
}

// abandon gives up the reservation of a call that was denied. If an attempt's reply was lost, that attempt may have been
// admitted or may yet be, so it is cancelled.
func (r *Reservation) abandon(inDoubt bool) {
	if inDoubt {
		go r.EndAs(classify.NoEffect)
		return
	}
	r.gate.freeSlot()
}

// EndAs is End for a call that has no receipt or refunds.
func (r *Reservation) EndAs(result classify.Result) {
	r.End(classify.Outcome{Result: result})
}

// End tells the ledger what became of the call. Only the first outcome counts, and r may be nil.
//
// A confirm is sent in the background. A cancel or a refund is waited for, so that an agent which reads the reply and tries
// again finds the room in its budget.
func (r *Reservation) End(outcome classify.Outcome) {
	if r == nil {
		return
	}
	r.ended.Do(func() { r.end(outcome) })
}

func (r *Reservation) end(outcome classify.Outcome) {
	if r.rounds > 0 && outcome.Result == classify.NoEffect {
		// The last round had no effect, but the earlier ones may have had.
		outcome = classify.Outcome{Result: classify.Unknown}
	}
	freesBudget := outcome.Result == classify.NoEffect || len(outcome.Refunds) > 0
	if !freesBudget || r.postponed != nil {
		go r.deliver(outcome)
		return
	}

	delivered := make(chan struct{})
	go func() {
		defer close(delivered)
		r.deliver(outcome)
	}()
	select {
	case <-delivered:
	case <-time.After(r.gate.timeout()):
	}
}

// deliver sends the outcome and its refunds to the ledger, and then frees the reservation's slot.
func (r *Reservation) deliver(outcome classify.Outcome) {
	g := r.gate
	defer g.freeSlot()

	timeout := outcomeTimeout
	if outcome.Result == classify.NoEffect {
		g.allowance.repay(r.borrowed)
	} else if r.borrowed != nil {
		// Only this sidecar knows of the charge, so it keeps trying, and the debt stands until the ledger has heard.
		timeout = noTimeout
		defer g.allowance.repay(r.borrowed)
	}

	if r.id != "" {
		err := g.retryInBackground(timeout, func(ctx context.Context) error { return r.sendOutcome(ctx, outcome) })
		if err != nil {
			g.config.Log.Error(err, "Cannot settle a call; its charge stands", "id", r.id)
		}
	}
	for _, refund := range outcome.Refunds {
		g.sendRefund(timeout, refund)
	}
}

// sendOutcome makes one attempt to cancel or confirm the reservation.
func (r *Reservation) sendOutcome(ctx context.Context, outcome classify.Outcome) error {
	ledger := r.gate.config.Ledger
	agent := r.gate.config.Agent
	if outcome.Result == classify.NoEffect {
		_, err := ledger.Cancel(ctx, &ledgerv1.CancelRequest{Id: r.id, Agent: agent})
		return err
	}
	if r.postponed != nil {
		resp, err := ledger.Reserve(ctx, r.postponed)
		if err != nil {
			return err
		}
		if !resp.Admitted || resp.Unreserved {
			return nil
		}
	}
	_, err := ledger.Confirm(ctx, &ledgerv1.ConfirmRequest{
		Id:             r.id,
		Agent:          agent,
		OutcomeUnknown: outcome.Result == classify.Unknown,
		Receipt:        outcome.Receipt,
	})
	return err
}

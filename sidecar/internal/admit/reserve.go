package admit

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
)

// reserve opens a reservation for a call that is charged, or whose reply may earn a refund.
func (g *Gate) reserve(call Call) Decision {
	if !g.takeSlot() {
		message := fmt.Sprintf("this agent has %d charged calls in flight or unsettled, which is the limit", maxOpenReservations)
		return denied(&Denial{Code: denial.TooManyCalls, Message: message})
	}
	reservation := &Reservation{gate: g, verdict: call.Verdict}
	if len(call.Verdict.Effects) == 0 {
		// This is a compensation that costs nothing. The ledger hears only of its refund.
		return reserved(reservation)
	}

	reservation.id = rand.Text()
	req := &ledgerv1.ReserveRequest{
		Id:          reservation.id,
		Agent:       g.config.Agent,
		Effects:     call.Verdict.Effects,
		Retry:       call.Verdict.Retry,
		Hold:        Clip(call.Payment.Hold),
		Capability:  Clip(call.Payment.Capability),
		Traceparent: Clip(call.Traceparent),
	}
	resp, inDoubt, err := g.sendReserve(req)
	if err != nil {
		return g.decideWithoutLedger(reservation, req, inDoubt, err)
	}

	g.allowance.noteAnswer(resp.Admitted)
	switch {
	case resp.Unreserved:
		reservation.id = ""
		return reserved(reservation)
	case resp.Admitted:
		return reserved(reservation)
	default:
		reservation.abandon(inDoubt)
		return denied(journaledDenial(resp.Denial, req.Id, call.Verdict))
	}
}

// sendReserve repeats a reserve until the ledger answers or the time is up. inDoubt says that a failed attempt may have arrived.
func (g *Gate) sendReserve(req *ledgerv1.ReserveRequest) (resp *ledgerv1.ReserveResponse, inDoubt bool, err error) {
	err = g.retry(g.timeout(), func(ctx context.Context) error {
		var err error
		resp, err = g.config.Ledger.Reserve(ctx, req)
		if err != nil && !isDialError(err) {
			inDoubt = true
		}
		return err
	})
	return resp, inDoubt, err
}

// decideWithoutLedger handles a reserve that failed with cause. The call goes ahead only if the sidecar observes, or if an
// advisory allowance pays for it. The reserve is then sent again when the call ends.
func (g *Gate) decideWithoutLedger(reservation *Reservation, req *ledgerv1.ReserveRequest, inDoubt bool, cause error) Decision {
	if g.config.Observe {
		reservation.postpone(req, nil)
		return reserved(reservation)
	}

	message := "the call was not forwarded, because its charge could not be reserved: " + cause.Error()
	if connect.CodeOf(cause) == connect.CodeUnavailable {
		borrowed, err := g.allowance.borrow(g.config.Allowance(), reservation.verdict, req.Capability)
		if err == nil {
			reservation.postpone(req, borrowed)
			return reserved(reservation)
		}
		if !errors.Is(err, errNotAdvisory) {
			message += "; the budget is advisory, but " + err.Error()
		}
	}
	reservation.abandon(inDoubt)
	g.config.Log.Error(cause, "Cannot reserve")
	return denied(&Denial{Code: denial.LedgerUnavailable, Message: message})
}

// journaledDenial converts the ledger's denial of the reserve with this id.
func journaledDenial(answer *ledgerv1.Denial, id string, verdict *classify.Verdict) *Denial {
	d := FromLedger(answer)
	d.Call = id
	d.journaled = true
	if len(verdict.Classes) == 1 {
		d.Class = verdict.Classes[0].Name
	}
	return d
}

// takeSlot counts one more open reservation, unless the limit is reached.
func (g *Gate) takeSlot() bool {
	select {
	case g.slots <- struct{}{}:
		return true
	default:
		return false
	}
}

func (g *Gate) freeSlot() {
	<-g.slots
}

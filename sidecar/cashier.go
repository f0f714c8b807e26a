package sidecar

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"connectrpc.com/connect"
	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
)

const (
	// ledgerPatience is how long an agent waits for the ledger: enough for it to restart.
	ledgerPatience = 3 * time.Second
	// observePatience replaces it when nothing may be blocked, or calls are going on without the ledger.
	observePatience = 500 * time.Millisecond
	// settlePatience is how long an outcome is retried. By then the reservation has expired.
	settlePatience = 10 * time.Minute
	// maxCharged bounds the charged calls that are in flight or not yet settled.
	maxCharged = 1024
)

// cashier deals with the ledger for one agent.
type cashier struct {
	ledger  Ledger
	agent   *ledgerv1.Agent
	log     logr.Logger
	observe bool
	classes *Classes
	advised allowance
	// slots holds a token for each call that the ledger may have open.
	slots chan struct{}
	// ctx is not a request's: a hang-up must not leave the ledger's answer unknown.
	ctx  context.Context
	stop context.CancelFunc
}

func newCashier(config Config) *cashier {
	ctx, stop := context.WithCancel(context.Background())
	return &cashier{ledger: config.Ledger, agent: config.Agent, log: config.Log, observe: config.Observe, classes: config.Classes, slots: make(chan struct{}, maxCharged), ctx: ctx, stop: stop}
}

func (c *cashier) drain(ctx context.Context) error {
	defer c.stop()
	for len(c.slots) > 0 {
		select {
		case <-ctx.Done():
			return fmt.Errorf("%d calls are not settled; their charges stand", len(c.slots))
		case <-time.After(5 * time.Millisecond):
		}
	}
	return nil
}

func (c *cashier) patience() time.Duration {
	if c.observe || c.advised.inUse() {
		return observePatience
	}
	return ledgerPatience
}

// payment is how an agent that plans ahead wants a call paid, and which trace the call is in. Any part may be empty.
type payment struct{ hold, capability, traceparent string }

// takePayment removes irbudget's own headers, which no tool must see.
func takePayment(h http.Header) payment {
	means := payment{clip(h.Get(holdHeader)), clip(h.Get(capabilityHeader)), clip(h.Get("Traceparent"))}
	delete(h, holdHeader)
	delete(h, capabilityHeader)
	return means
}

// reserve returns the reason not to forward a call, or else a reservation to
// settle, which is nil if the ledger need not hear of it.
func (c *cashier) reserve(verdict *classify.Verdict, means payment) (*reservation, *problem) {
	if len(verdict.Effects) == 0 && !verdict.ReadsReply() {
		return nil, nil
	}
	select {
	case c.slots <- struct{}{}:
	default:
		return nil, &problem{Code: denial.TooManyCalls, Message: fmt.Sprintf("this agent has %d charged calls in flight or unsettled, which is the limit", maxCharged)}
	}
	held := &reservation{cashier: c, verdict: verdict}
	if len(verdict.Effects) == 0 {
		return held, nil
	}
	held.id = rand.Text()
	req := &ledgerv1.ReserveRequest{Id: held.id, Agent: c.agent, Effects: verdict.Effects, Retry: verdict.Retry, Hold: means.hold, Capability: means.capability, Traceparent: means.traceparent}
	if verdict.RPC.HasCall() {
		req.Traceparent = cmp.Or(clip(verdict.RPC.Messages[0].Traceparent), req.Traceparent)
	}
	var resp *ledgerv1.ReserveResponse
	var inDoubt bool
	err := c.retry(c.patience(), func(ctx context.Context) (err error) {
		resp, err = c.ledger.Reserve(ctx, req)
		inDoubt = inDoubt || err != nil && !isDialError(err)
		return err
	})
	var advice string
	if err == nil {
		c.advised.heard(resp.Admitted)
	} else if connect.CodeOf(err) == connect.CodeUnavailable && !c.observe {
		held.debt, advice = c.advised.borrow(*c.classes.allowance.Load(), verdict, means)
	}
	switch {
	case err != nil && c.observe, held.debt != nil:
		held.late, req.Forwarded = req, true
		return held, nil
	case err == nil && resp.Unreserved:
		held.id = ""
		return held, nil
	case err == nil && resp.Admitted:
		return held, nil
	case inDoubt:
		// An attempt whose reply was lost may have been admitted, or may yet be.
		go held.settle(noEffect)
	default:
		<-c.slots
	}
	if err != nil {
		c.log.Error(err, "Cannot reserve")
		return nil, &problem{Code: denial.LedgerUnavailable, Message: "the call was not forwarded, because its charge could not be reserved: " + err.Error() + advice}
	}
	why := denied(resp.Denial)
	why.Call, why.journaled = held.id, true
	if len(verdict.Classes) == 1 {
		why.Class = verdict.Classes[0].Name
	}
	return nil, why
}

func isDialError(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "dial"
}

// hasReceipt waits a moment for an unknown one, because a confirm is off the reply's path.
func (c *cashier) hasReceipt(name *ledgerv1.ReceiptName) (found bool, err error) {
	for pause := 10 * time.Millisecond; ; pause *= 3 {
		err = c.retry(c.patience(), func(ctx context.Context) error {
			resp, err := c.ledger.FindReceipt(ctx, &ledgerv1.FindReceiptRequest{Agent: c.agent, Name: name})
			found = resp.GetFound()
			return err
		})
		if found || err != nil || pause > 300*time.Millisecond {
			return found, err
		}
		time.Sleep(pause)
	}
}

// retry repeats an idempotent call until the ledger gives an answer that a repeat would not change.
func (c *cashier) retry(patience time.Duration, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(c.ctx, patience)
	defer cancel()
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, 250*time.Millisecond) {
		err := call(ctx)
		if err == nil || isFinal(err) {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(pause):
		}
	}
}

func isFinal(err error) bool {
	switch connect.CodeOf(err) {
	case connect.CodeInvalidArgument, connect.CodeAlreadyExists, connect.CodeFailedPrecondition, connect.CodeNotFound:
		return connect.IsWireError(err)
	default:
		return false
	}
}

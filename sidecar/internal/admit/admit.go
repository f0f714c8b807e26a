// Package admit is the sidecar's one way to the ledger. A protocol gives Gate.Admit the verdict on a call, and gets back a
// reservation or a denial. Once it knows what became of the call, it ends the reservation.
//
// Observing, advisory allowances, reports of refusals and refunds are all handled here, so that no protocol has to.
package admit

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/go-logr/logr"
	"k8s.io/apimachinery/pkg/util/wait"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	"irbudget.dev/irbudget/internal/classify"
)

const (
	// maxOpenReservations bounds the calls that are in flight, or whose outcome the ledger has not heard yet.
	maxOpenReservations = 1024
	// maxTextBytes bounds each piece of an agent's text that goes to the ledger or the log.
	maxTextBytes = 128
)

// Ledger is the part of ledgerd that a Gate calls.
type Ledger interface {
	ledgerv1connect.LedgerServiceClient
	ledgerv1connect.PlanServiceClient
}

// Config is what a Gate needs.
type Config struct {
	Ledger Ledger
	// Agent may be nil if the ledger identifies the agent by its token.
	Agent *ledgerv1.Agent
	// Observe forwards and records the calls that the sidecar itself would refuse.
	Observe bool
	// Allowance returns how much the pod may spend while the ledger is unavailable. It is empty unless the budgets are advisory.
	Allowance func() []*ledgerv1.Quantity
	Log       logr.Logger
}

// Gate deals with the ledger for one agent. It is safe for concurrent use.
type Gate struct {
	config    Config
	allowance allowance
	reporter  *reporter
	// slots holds a token for each open reservation.
	slots chan struct{}
	// ctx is used for calls to the ledger. A request's context would not do, because an agent that hangs up must not leave
	// the ledger's answer unknown.
	ctx    context.Context
	cancel context.CancelFunc
}

// New returns a Gate, which must be closed.
func New(config Config) *Gate {
	ctx, cancel := context.WithCancel(context.Background())
	return &Gate{
		config:   config,
		reporter: startReporter(config),
		slots:    make(chan struct{}, maxOpenReservations),
		ctx:      ctx,
		cancel:   cancel,
	}
}

// Close sends the last reports, and waits until the ledger has heard the outcome of every call, or ctx ends.
func (g *Gate) Close(ctx context.Context) error {
	defer g.cancel()
	g.reporter.stop(ctx)
	allEnded := func(context.Context) (bool, error) { return len(g.slots) == 0, nil }
	if err := wait.PollUntilContextCancel(ctx, 5*time.Millisecond, true, allEnded); err != nil {
		return fmt.Errorf("%d calls are not settled; their charges stand", len(g.slots))
	}
	return nil
}

// Call is something that an agent wants to do.
type Call struct {
	Verdict *classify.Verdict
	// Subject describes the call, and is asked only if the call is refused.
	Subject Subject
	Payment Payment
	// Traceparent names the W3C trace that the call is part of. It may be empty.
	Traceparent string
	// Continues is the open reservation of an earlier round of the same call, or nil. It must cover Verdict.
	Continues *Reservation
}

// Payment is how an agent that plans ahead wants a call paid. Either part may be empty.
type Payment struct {
	Hold       string
	Capability string
}

// Subject is a protocol's view of a call.
type Subject interface {
	Target() Target
}

// Target says what a refused call was aimed at. It leaves the pod, so it must hold no arguments or credentials.
// Any part may be empty.
type Target struct {
	Host   string
	Method string
	Path   string
	Tool   string
}

// Status says whether a call may go ahead, and why.
type Status int

const (
	// Denied means that the call must not be sent.
	Denied Status = iota
	// Free means that the ledger need not hear of the call.
	Free
	// Observed means that the call would have been refused, but the sidecar only observes.
	Observed
	// Reserved means that the call may be sent, and that its reservation must be ended afterwards.
	Reserved
)

// Decision is the answer to a Call.
type Decision struct {
	Status Status
	// Reservation is set if Status is Reserved. Ending a nil one does nothing, so a caller can end it whatever the status.
	Reservation *Reservation
	// Denial is set if Status is Denied.
	Denial *Denial
}

func reserved(reservation *Reservation) Decision {
	return Decision{Status: Reserved, Reservation: reservation}
}

func denied(denial *Denial) Decision {
	return Decision{Status: Denied, Denial: denial}
}

// Admit decides whether a call may be sent to its tool. Every call of every protocol passes through here.
func (g *Gate) Admit(call Call) Decision {
	decision := g.decide(call)
	if decision.Status != Denied {
		return decision
	}

	// The denial's message may quote the request, so it is left out of the record and goes only to the agent.
	denial := decision.Denial
	record := newRefusal(denial.Code, call.Subject.Target())
	record.Class = denial.Class
	if denial.journaled {
		// The ledger's denial holds even when observing, because the ledger knows whether the namespace is still observed.
		g.reporter.logRefusal(record)
		return decision
	}
	record.Forwarded = g.config.Observe
	g.reporter.addRefusal(record)
	if g.config.Observe {
		return Decision{Status: Observed}
	}
	return decision
}

// decide returns the decision as if the sidecar's own refusals were enforced.
func (g *Gate) decide(call Call) Decision {
	verdict := call.Verdict
	switch {
	case verdict.Refusal != nil:
		return denied(FromRefusal(verdict.Refusal))
	case call.Continues != nil:
		call.Continues.nextRound(verdict)
		return reserved(call.Continues)
	case len(verdict.Effects) == 0 && !verdict.ReadsReply():
		return Decision{Status: Free}
	default:
		return g.reserve(call)
	}
}

// Clip shortens an agent's text to what may go to the ledger or the log, and makes it valid UTF-8.
func Clip(text string) string {
	return strings.ToValidUTF8(text[:min(len(text), maxTextBytes)], "")
}

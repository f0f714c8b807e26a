package faults_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"strconv"
	"sync"
	"time"

	"connectrpc.com/connect"
	"github.com/anishathalye/porcupine"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/sidecar"
)

var errNotLinearizable = errors.New("the history is not linearizable")

type verb int

const (
	admitted verb = iota
	denied
	// unanswered stands for a reserve's unanswered attempts. The ledger may decide them at any time until the call is cancelled.
	unanswered
	confirmed
	cancelled
	read
)

// event is an operation with its answer. The balance is what a denial or a read showed.
type event struct {
	verb                      verb
	id                        string
	amount                    int
	free, reserved, committed int
}

// account is the ledger's specification.
type account struct {
	reserved, committed int
	// ids is true for an open reservation, and false for one that has been cancelled.
	ids map[string]bool
}

// step says whether the specification allows an event, and returns the account after it.
func (a account) step(e event) (bool, account) {
	open, known := a.ids[e.id]
	free := limit - a.reserved - a.committed
	set := func(open bool) {
		a.ids = maps.Clone(a.ids)
		a.ids[e.id] = open
	}
	switch e.verb {
	case admitted, unanswered:
		if known || e.amount > free {
			return e.verb == unanswered || open, a
		}
		set(true)
		a.reserved += e.amount
	case denied:
		return !known && e.amount > free && e.free == free, a
	case confirmed, cancelled:
		set(false)
		if open {
			a.reserved -= e.amount
		}
		if e.verb == confirmed {
			a.committed += e.amount
			return open, a
		}
	case read:
		return e.reserved == a.reserved && e.committed == a.committed, a
	}
	return true, a
}

var model = porcupine.Model{
	Init: func() any { return account{ids: map[string]bool{}} },
	Step: func(state, input, _ any) (bool, any) { return state.(account).step(input.(event)) },
	Equal: func(a, b any) bool {
		return a.(account).committed == b.(account).committed && maps.Equal(a.(account).ids, b.(account).ids)
	},
}

// history is what the sidecars of one round sent and heard.
type history struct {
	mu         sync.Mutex
	operations []porcupine.Operation
	calls      map[string]*call // those that the ledger may have open
}

type call struct {
	amount int
	// reservingSince is the start of the first reserve that has had no answer, or zero.
	reservingSince time.Time
	// settlingSince is the start of the first confirm or cancel, or zero.
	settlingSince time.Time
}

var epoch = time.Now()

// add records an operation that has just been answered. The caller holds mu.
func (h *history) add(start time.Time, e event) {
	operation := porcupine.Operation{Input: e, Call: int64(start.Sub(epoch)), Return: int64(time.Since(epoch))}
	h.operations = append(h.operations, operation)
}

// number parses a whole amount. Anything else becomes -1, which no balance matches.
func number(text string) int {
	n, err := strconv.Atoi(text)
	if err != nil {
		return -1
	}
	return n
}

func (h *history) reserve(start time.Time, req *ledgerv1.ReserveRequest, resp *ledgerv1.ReserveResponse) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.calls == nil {
		h.calls = map[string]*call{}
	}
	c := h.calls[req.Id]
	if c == nil {
		c = &call{amount: number(req.Effects[0].Valuations[0].Values[0].Amount), reservingSince: start}
		h.calls[req.Id] = c
	}
	switch {
	case resp == nil:
		// The attempt has no answer, so the call stays open.
	case resp.Admitted:
		h.add(c.reservingSince, event{verb: admitted, id: req.Id, amount: c.amount})
		c.reservingSince = time.Time{}
	default:
		h.add(start, event{verb: denied, id: req.Id, amount: c.amount, free: number(resp.Denial.Free)})
		if c.reservingSince.Equal(start) {
			delete(h.calls, req.Id)
		}
	}
}

// unsent takes back an attempt that found no connection.
func (h *history) unsent(start time.Time, id string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.calls[id].reservingSince.Equal(start) {
		delete(h.calls, id)
	}
}

func (h *history) settle(start time.Time, v verb, id string, answered bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	c := h.calls[id]
	if c.settlingSince.IsZero() {
		c.settlingSince = start
	}
	if !answered {
		return
	}
	h.add(c.settlingSince, event{verb: v, id: id, amount: c.amount})
	if !c.reservingSince.IsZero() {
		h.add(c.reservingSince, event{verb: unanswered, id: id, amount: c.amount})
	}
	delete(h.calls, id)
}

func (h *history) read(start time.Time, balance *ledgerv1.Balance) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.add(start, event{verb: read, reserved: number(balance.Reserved), committed: number(balance.Committed)})
}

func (h *history) settled() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.calls) > 0 {
		return fmt.Errorf("%d calls are not settled", len(h.calls))
	}
	return nil
}

func (h *history) check() error {
	switch porcupine.CheckOperationsTimeout(model, h.operations, testenv.Timeout) {
	case porcupine.Ok:
		return h.settled()
	case porcupine.Illegal:
		return errNotLinearizable
	default:
		return fmt.Errorf("checking %d operations took too long", len(h.operations))
	}
}

// recorder adds a sidecar's calls to a history, on their way to the ledger.
type recorder struct {
	sidecar.Ledger
	*history
}

func (r recorder) Reserve(ctx context.Context, req *ledgerv1.ReserveRequest) (*ledgerv1.ReserveResponse, error) {
	start := time.Now()
	resp, err := r.Ledger.Reserve(ctx, req)
	r.reserve(start, req, resp)
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "dial" {
		r.unsent(start, req.Id)
	}
	return resp, err
}

func (r recorder) Confirm(ctx context.Context, req *ledgerv1.ConfirmRequest) (*ledgerv1.ConfirmResponse, error) {
	start := time.Now()
	resp, err := r.Ledger.Confirm(ctx, req)
	// A ledger that has lost the reservation says so, and the read at the end shows it.
	r.settle(start, confirmed, req.Id, err == nil || connect.CodeOf(err) == connect.CodeNotFound)
	return resp, err
}

func (r recorder) Cancel(ctx context.Context, req *ledgerv1.CancelRequest) (*ledgerv1.CancelResponse, error) {
	start := time.Now()
	resp, err := r.Ledger.Cancel(ctx, req)
	r.settle(start, cancelled, req.Id, err == nil)
	return resp, err
}

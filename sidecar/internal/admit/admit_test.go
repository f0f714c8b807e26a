package admit_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/sidecar/internal/admit"
)

// These tests run on synctest's clock, so the gate's timeouts take no time. The tests of package sidecar use a real ledger.

// answer is what the scripted ledger does with every call.
type answer int

const (
	admits answer = iota
	denies
	isUnavailable
)

var errUnavailable = connect.NewError(connect.CodeUnavailable, errors.New("the connection was lost"))

// scriptedLedger records the calls that it answers.
type scriptedLedger struct {
	admit.Ledger
	mu     sync.Mutex
	answer answer
	calls  []string
}

func (l *scriptedLedger) set(a answer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.answer = a
}

func (l *scriptedLedger) record(format string, args ...any) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.answer == isUnavailable {
		return errUnavailable
	}
	l.calls = append(l.calls, fmt.Sprintf(format, args...))
	return nil
}

func (l *scriptedLedger) Reserve(_ context.Context, req *ledgerv1.ReserveRequest) (*ledgerv1.ReserveResponse, error) {
	if err := l.record("reserve forwarded=%t", req.Forwarded); err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.answer == denies {
		return &ledgerv1.ReserveResponse{Denial: &ledgerv1.Denial{Code: denial.BudgetExceeded}}, nil
	}
	return &ledgerv1.ReserveResponse{Admitted: true}, nil
}

func (l *scriptedLedger) Confirm(_ context.Context, req *ledgerv1.ConfirmRequest) (*ledgerv1.ConfirmResponse, error) {
	return nil, l.record("confirm unknown=%t", req.OutcomeUnknown)
}

func (l *scriptedLedger) Cancel(context.Context, *ledgerv1.CancelRequest) (*ledgerv1.CancelResponse, error) {
	return nil, l.record("cancel")
}

func (l *scriptedLedger) FindReceipt(_ context.Context, req *ledgerv1.FindReceiptRequest) (*ledgerv1.FindReceiptResponse, error) {
	return &ledgerv1.FindReceiptResponse{Found: req.Name.Id == "known"}, nil
}

func (l *scriptedLedger) Refund(_ context.Context, req *ledgerv1.RefundRequest) (*ledgerv1.RefundResponse, error) {
	return nil, l.record("refund %s", req.Name.Id)
}

func (l *scriptedLedger) Report(_ context.Context, req *ledgerv1.ReportRequest) (*ledgerv1.ReportResponse, error) {
	for _, r := range req.Refusals {
		if err := l.record("report %d %s %s forwarded=%t", r.Count, r.Code, r.Host, r.Forwarded); err != nil {
			return nil, err
		}
	}
	return nil, nil
}

// fixture is a gate and its ledger.
type fixture struct {
	t      *testing.T
	gate   *admit.Gate
	ledger *scriptedLedger
}

// run plays a scenario and closes the gate. It then requires that the ledger has answered exactly the wanted calls.
func run(t *testing.T, config admit.Config, scenario func(*fixture), want ...string) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		ledger := &scriptedLedger{}
		config.Ledger = ledger
		if config.Allowance == nil {
			config.Allowance = func() []*ledgerv1.Quantity { return nil }
		}
		f := &fixture{t: t, gate: admit.New(config), ledger: ledger}
		defer f.finish(want)
		scenario(f)
	})
}

func (f *fixture) finish(want []string) {
	ctx, cancel := context.WithTimeout(f.t.Context(), time.Minute)
	defer cancel()
	if err := f.gate.Close(ctx); err != nil {
		f.t.Error(err)
	}
	if !slices.Equal(f.ledger.calls, want) {
		f.t.Errorf("the ledger answered %q, want %q", f.ledger.calls, want)
	}
}

func (f *fixture) expect(call admit.Call, want admit.Status) admit.Decision {
	f.t.Helper()
	decision := f.gate.Admit(call)
	if decision.Status != want {
		f.t.Fatalf("the status is %d, want %d; the denial is %+v", decision.Status, want, decision.Denial)
	}
	return decision
}

func (f *fixture) expectDenial(call admit.Call, code, phrase string) {
	f.t.Helper()
	got := f.expect(call, admit.Denied).Denial
	if got.Code != code || !strings.Contains(got.Message, phrase) {
		f.t.Errorf("the denial is %q, want %s with %q", got.Text(), code, phrase)
	}
}

type bank struct{}

func (bank) Target() admit.Target {
	return admit.Target{Host: "bank"}
}

func dollars(amount string) []*ledgerv1.Quantity {
	return []*ledgerv1.Quantity{{Unit: "USD", Amount: amount}}
}

func charged(amount string) admit.Call {
	effect := &ledgerv1.Effect{Valuations: []*ledgerv1.Valuation{{Class: "pay", Values: dollars(amount)}}}
	return admit.Call{Verdict: &classify.Verdict{Effects: []*ledgerv1.Effect{effect}}, Subject: bank{}}
}

func unclassified() admit.Call {
	return admit.Call{Verdict: &classify.Verdict{Refusal: &classify.Refusal{Code: denial.Unclassified}}, Subject: bank{}}
}

func TestFreeCallNeedsNoLedgerAndNoMemory(t *testing.T) {
	run(t, admit.Config{}, func(f *fixture) {
		free := admit.Call{Verdict: &classify.Verdict{}, Subject: bank{}}
		allocations := testing.AllocsPerRun(100, func() { f.gate.Admit(free).Reservation.EndAs(classify.Unknown) })
		if allocations != 0 {
			f.t.Errorf("a free call makes %v allocations", allocations)
		}
		f.expect(free, admit.Free)
	})
}

func TestOnlyTheFirstOutcomeReachesTheLedger(t *testing.T) {
	for result, want := range map[classify.Result]string{
		classify.Succeeded: "confirm unknown=false",
		classify.Unknown:   "confirm unknown=true",
		classify.NoEffect:  "cancel",
	} {
		run(t, admit.Config{}, func(f *fixture) {
			reservation := f.expect(charged("1"), admit.Reserved).Reservation
			reservation.EndAs(result)
			reservation.EndAs(classify.NoEffect)
		}, "reserve forwarded=false", want)
	}
}

func TestRefusalsAreCountedAndReported(t *testing.T) {
	run(t, admit.Config{}, func(f *fixture) {
		f.expectDenial(unclassified(), denial.Unclassified, "")
		f.expectDenial(unclassified(), denial.Unclassified, "")
	}, "report 2 Unclassified bank forwarded=false")
}

func TestObservingLiftsARefusalButNotTheLedgersDenial(t *testing.T) {
	run(t, admit.Config{Observe: true}, func(f *fixture) {
		f.ledger.set(denies)
		f.expectDenial(charged("1"), denial.BudgetExceeded, "")
		f.expect(unclassified(), admit.Observed)
	}, "reserve forwarded=false", "report 1 Unclassified bank forwarded=true")
}

func TestReserveWithALostReplyIsCancelled(t *testing.T) {
	run(t, admit.Config{}, func(f *fixture) {
		f.ledger.set(isUnavailable)
		f.expectDenial(charged("1"), denial.LedgerUnavailable, "the connection was lost")
		f.ledger.set(admits)
		time.Sleep(500 * time.Millisecond)
	}, "cancel", "report 1 LedgerUnavailable bank forwarded=false")
}

func TestAllowancePaysUpToItsLimitAndTheLedgerHearsLater(t *testing.T) {
	config := admit.Config{Allowance: func() []*ledgerv1.Quantity { return dollars("30") }}
	run(t, config, func(f *fixture) {
		f.ledger.set(isUnavailable)
		reservation := f.expect(charged("20"), admit.Reserved).Reservation
		f.expectDenial(charged("11"), denial.LedgerUnavailable, "only 10 of this pod's 30 USD is left")
		f.ledger.set(admits)
		time.Sleep(time.Minute)
		reservation.EndAs(classify.Succeeded)
	}, "cancel", "report 1 LedgerUnavailable bank forwarded=false", "reserve forwarded=true", "confirm unknown=false")
}

func TestContinuedCallIsReservedOnceAndNeverCancelled(t *testing.T) {
	run(t, admit.Config{}, func(f *fixture) {
		nextRound := charged("1")
		nextRound.Continues = f.expect(charged("1"), admit.Reserved).Reservation
		f.expect(nextRound, admit.Reserved).Reservation.EndAs(classify.NoEffect)
	}, "reserve forwarded=false", "confirm unknown=true")
}

func TestOnlyAKnownReceiptIsRefunded(t *testing.T) {
	run(t, admit.Config{}, func(f *fixture) {
		refunds := []*ledgerv1.RefundRequest{{Name: &ledgerv1.ReceiptName{Id: "made-up"}}, {Name: &ledgerv1.ReceiptName{Id: "known"}}}
		f.expect(charged("1"), admit.Reserved).Reservation.End(classify.Outcome{Result: classify.Succeeded, Refunds: refunds})
	}, "reserve forwarded=false", "confirm unknown=false", "refund known")
}

func TestOpenReservationsAreLimited(t *testing.T) {
	const limit = 1024
	want := slices.Concat(
		slices.Repeat([]string{"reserve forwarded=false"}, limit),
		slices.Repeat([]string{"cancel"}, limit),
		[]string{"report 1 TooManyCalls bank forwarded=false"},
	)
	run(t, admit.Config{}, func(f *fixture) {
		var open []*admit.Reservation
		for range limit {
			open = append(open, f.expect(charged("1"), admit.Reserved).Reservation)
		}
		f.expectDenial(charged("1"), denial.TooManyCalls, "1024 charged calls")
		for _, reservation := range open {
			reservation.EndAs(classify.NoEffect)
		}
	}, want...)
}

package admit

import (
	"context"
	"errors"
	"math"
	"net"
	"time"

	"connectrpc.com/connect"
	"k8s.io/apimachinery/pkg/util/wait"
)

const (
	// ledgerTimeout is how long an agent waits for the ledger. It is enough for the ledger to restart.
	ledgerTimeout = 3 * time.Second
	// shortLedgerTimeout replaces it while the sidecar observes, or while calls are already going ahead without the ledger.
	shortLedgerTimeout = 500 * time.Millisecond
)

// timeout returns how long the agent may now be kept waiting for the ledger.
func (g *Gate) timeout() time.Duration {
	if g.config.Observe || g.allowance.inUse() {
		return shortLedgerTimeout
	}
	return ledgerTimeout
}

// retry repeats an idempotent call until it succeeds, fails for good, or the timeout passes. It returns the last attempt's error.
func (g *Gate) retry(timeout time.Duration, attempt func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(g.ctx, timeout)
	defer cancel()
	backoff := wait.Backoff{Duration: 10 * time.Millisecond, Factor: 2, Cap: 250 * time.Millisecond, Steps: math.MaxInt}
	for {
		err := attempt(ctx)
		if err == nil || isFinal(err) {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(backoff.Step()):
		}
	}
}

// retryInBackground is retry for long timeouts. It also bounds each attempt, so that one which hangs does not use up the time.
func (g *Gate) retryInBackground(timeout time.Duration, attempt func(context.Context) error) error {
	return g.retry(timeout, func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, ledgerTimeout)
		defer cancel()
		return attempt(ctx)
	})
}

// isFinal says whether err is an answer from the ledger that a repeat would not change.
func isFinal(err error) bool {
	switch connect.CodeOf(err) {
	case connect.CodeInvalidArgument, connect.CodeAlreadyExists, connect.CodeFailedPrecondition, connect.CodeNotFound:
		return connect.IsWireError(err)
	default:
		return false
	}
}

// isDialError says whether a call failed before anything was sent.
func isDialError(err error) bool {
	opErr, ok := errors.AsType[*net.OpError](err)
	return ok && opErr.Op == "dial"
}

package ledgerd

import (
	"context"
	"errors"
	"fmt"

	"connectrpc.com/connect"

	"irbudget.dev/irbudget/ledgerd/internal/commitlog"
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

var errStarting = unavailable(errors.New("the ledger has just started, and waits for the manager to check its history"))

func failed(code connect.Code, format string, args ...any) error {
	return connect.NewError(code, fmt.Errorf(format, args...))
}

func invalid(format string, args ...any) error {
	return failed(connect.CodeInvalidArgument, format, args...)
}

// unavailable returns nil for no error.
func unavailable(err error) error {
	if err == nil {
		return nil
	}
	return connect.NewError(connect.CodeUnavailable, err)
}

// logError gives the caller the reason for which a log did not finish an operation. It returns nil for none.
func (s *Server) logError(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, commitlog.ErrBusy):
		s.metrics.Shed.Inc()
		return connect.NewError(connect.CodeResourceExhausted, err)
	case ctx.Err() != nil:
		return ctx.Err()
	}
	return unavailable(err)
}

var tenantCodes = map[tenant.Kind]connect.Code{
	tenant.Invalid:   connect.CodeInvalidArgument,
	tenant.NotFound:  connect.CodeNotFound,
	tenant.Conflict:  connect.CodeFailedPrecondition,
	tenant.Overtaken: connect.CodeAborted,
	tenant.NotNow:    connect.CodeUnavailable,
}

// refusalError gives the caller the reason for which a tenant refused an operation. It returns nil for none.
func refusalError(err error) error {
	if err == nil {
		return nil
	}
	if _, hasCode := errors.AsType[*connect.Error](err); hasCode {
		return err
	}
	if refusal, ok := errors.AsType[*tenant.Error](err); ok {
		return connect.NewError(tenantCodes[refusal.Kind], err)
	}
	code := connect.CodeInternal
	switch {
	case errors.Is(err, ledger.ErrKeyReused):
		code = connect.CodeAlreadyExists
	case errors.Is(err, ledger.ErrSettled):
		code = connect.CodeFailedPrecondition
	case errors.Is(err, ledger.ErrNotFound), errors.Is(err, ledger.ErrNoReceipt):
		code = connect.CodeNotFound
	case errors.Is(err, ledger.ErrTooManyPending):
		code = connect.CodeResourceExhausted
	}
	return connect.NewError(code, err)
}

package ledgerd

import (
	"errors"
	"fmt"

	"connectrpc.com/connect"

	"irbudget.dev/irbudget/ledgerd/ledger"
)

func failed(code connect.Code, format string, args ...any) error {
	return connect.NewError(code, fmt.Errorf(format, args...))
}

func invalid(format string, args ...any) error {
	return failed(connect.CodeInvalidArgument, format, args...)
}

func unavailable(err error) error {
	if err == nil {
		return nil
	}
	return connect.NewError(connect.CodeUnavailable, err)
}

func ledgerError(err error) error {
	code := connect.CodeInternal
	switch {
	case err == nil:
		return nil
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

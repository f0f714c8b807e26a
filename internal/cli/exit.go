package cli

import (
	"errors"
	"fmt"
	"net"

	"connectrpc.com/connect"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
)

// Exit codes.
const (
	exitFailed      = 1
	exitUsage       = 2
	exitUnreachable = 3
	exitForbidden   = 4
)

// errReported fails a command that has already said why.
var errReported = errors.New("reported")

// usageError is a mistake in the command line that only a verb can see.
type usageError struct{ error }

func usage(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func exitCode(err error) int {
	switch {
	case isForbidden(err):
		return exitForbidden
	case isUnreachable(err):
		return exitUnreachable
	}
	return exitFailed
}

func isForbidden(err error) bool {
	switch connect.CodeOf(err) {
	case connect.CodePermissionDenied, connect.CodeUnauthenticated:
		return true
	}
	return apierrors.IsForbidden(err) || apierrors.IsUnauthorized(err)
}

func isUnreachable(err error) bool {
	switch connect.CodeOf(err) {
	case connect.CodeUnavailable, connect.CodeDeadlineExceeded, connect.CodeResourceExhausted:
		return true
	}
	network, isNetwork := errors.AsType[*net.OpError](err)
	return errors.Is(err, errNoTicket) || isNetwork && network.Op == "dial"
}

// isTransient says whether a watch should try again.
func isTransient(err error) bool {
	_, isRPC := errors.AsType[*connect.Error](err)
	return exitCode(err) == exitUnreachable || isRPC && !connect.IsWireError(err)
}

// plainError leaves out the RPC code, which means nothing to a person.
type plainError struct{ rpc *connect.Error }

func (e plainError) Unwrap() error { return e.rpc }

func (e plainError) Error() string {
	if connect.IsWireError(e.rpc) {
		return e.rpc.Message()
	}
	// A ledger answers 404 for a service that was added after its release.
	if e.rpc.Code() == connect.CodeUnimplemented {
		return "the ledger does not offer this (" + e.rpc.Message() + "); if irbudget version shows an older one, upgrade it"
	}
	return "cannot reach the ledger: " + e.rpc.Message()
}

// explained rewords an RPC error for a person. It returns any other error, or nil, as it is.
func explained(err error) error {
	if rpc, ok := errors.AsType[*connect.Error](err); ok {
		return plainError{rpc}
	}
	return err
}

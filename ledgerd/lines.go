package ledgerd

import (
	"context"
	"errors"
	"net/http"
	"time"

	"connectrpc.com/connect"

	"irbudget.dev/irbudget/internal/line"
	linev1 "irbudget.dev/irbudget/internal/line/v1"
)

// lineCallTimeout is longer than a sidecar waits. A line needs one, because it cannot see its caller hang up.
const lineCallTimeout = 5 * time.Second

// serveLine answers a sidecar's reserves, confirms and cancels, one at a time, on a connection that it has upgraded.
func (s *Server) serveLine(w http.ResponseWriter, r *http.Request) {
	conn, err := line.Accept(w, r)
	if err != nil {
		return
	}
	defer conn.Close()
	stopClosing := context.AfterFunc(s.ctx, func() { _ = conn.Close() })
	defer stopClosing()

	// A reply names the caller's tenant only when that has changed.
	var toldTenant string
	for {
		if err := conn.SetDeadline(time.Now().Add(2 * line.IdleFor)); err != nil {
			return
		}
		var req linev1.Request
		if err := conn.Receive(&req); err != nil {
			return
		}
		var reply linev1.Reply
		if err := s.answer(r, &req, &reply); err != nil {
			setError(&reply, err)
		}
		if reply.Tenant == toldTenant {
			reply.Tenant = ""
		} else if reply.Tenant != "" {
			toldTenant = reply.Tenant
		}
		if err := conn.Send(&reply); err != nil {
			return
		}
	}
}

func setError(reply *linev1.Reply, err error) {
	if refusal, hasCode := errors.AsType[*connect.Error](err); hasCode {
		reply.Code, reply.Message = uint32(refusal.Code()), refusal.Message()
	} else {
		reply.Code, reply.Message = uint32(connect.CodeUnavailable), err.Error()
	}
}

// answer runs one call. It checks the token each time, so that a line ends with its pod's rights.
func (s *Server) answer(handshake *http.Request, req *linev1.Request, reply *linev1.Reply) error {
	ctx, cancel := context.WithTimeout(context.Background(), lineCallTimeout)
	defer cancel()
	ctx, err := s.authenticate(ctx, handshake.Header, agentsOnly)
	if err != nil {
		return err
	}
	switch {
	case req.Reserve != nil:
		reply.Reserve, err = s.Reserve(ctx, req.Reserve)
		if err == nil {
			reply.Tenant = s.home(s.identity(ctx, req.Reserve.Agent).Agent.GetNamespace())
		}
	case req.Confirm != nil:
		_, err = s.Confirm(ctx, req.Confirm)
	case req.Cancel != nil:
		_, err = s.Cancel(ctx, req.Cancel)
	default:
		err = failed(connect.CodeUnimplemented, "this ledger does not know the call")
	}
	return err
}

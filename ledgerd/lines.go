package ledgerd

import (
	"context"
	"errors"
	"net/http"
	"time"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/line"
	linev1 "irbudget.dev/irbudget/internal/line/v1"
)

// lineCallTimeout outlasts a sidecar's patience. A line cannot see its caller hang up.
const lineCallTimeout = 5 * time.Second

func (s *Server) serveLine(w http.ResponseWriter, r *http.Request) {
	conn, err := line.Accept(w, r)
	if err != nil {
		return
	}
	defer conn.Close()
	defer context.AfterFunc(s.ctx, func() { _ = conn.Close() })()
	for told := ""; ; {
		var req linev1.Request
		if conn.SetDeadline(time.Now().Add(2*line.IdleFor)) != nil || conn.Receive(&req) != nil {
			return
		}
		var reply linev1.Reply
		if err := s.answer(r, &req, &reply); err != nil {
			reply.Code, reply.Message = uint32(connect.CodeUnavailable), err.Error()
			if refusal, ok := errors.AsType[*connect.Error](err); ok {
				reply.Code, reply.Message = uint32(refusal.Code()), refusal.Message()
			}
		}
		if reply.Tenant == told {
			reply.Tenant = ""
		} else if reply.Tenant != "" {
			told = reply.Tenant
		}
		if conn.Send(&reply) != nil {
			return
		}
	}
}

// answer checks the token for each call, so that a line ends with its pod's rights.
func (s *Server) answer(handshake *http.Request, req *linev1.Request, reply *linev1.Reply) (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), lineCallTimeout)
	defer cancel()
	if ctx, err = s.admit(ctx, handshake.Header, agentsOnly); err != nil {
		return err
	}
	var claimed *ledgerv1.Agent
	switch {
	case req.Reserve != nil:
		claimed = req.Reserve.Agent
		reply.Reserve, err = s.Reserve(ctx, req.Reserve)
	case req.Confirm != nil:
		_, err = s.Confirm(ctx, req.Confirm)
	case req.Cancel != nil:
		_, err = s.Cancel(ctx, req.Cancel)
	default:
		err = connect.NewError(connect.CodeUnimplemented, errors.New("this ledger does not know the call"))
	}
	if reply.Reserve != nil {
		reply.Tenant = s.home(s.identity(ctx, claimed).Agent.GetNamespace())
	}
	return err
}

package ledgerclient

import (
	"context"
	"errors"
	"fmt"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/line"
	linev1 "irbudget.dev/irbudget/internal/line/v1"
)

// replicaTimeout is how long one replica has to answer, if there are others to try.
const replicaTimeout = 700 * time.Millisecond

// Reserve implements LedgerServiceClient. It makes one attempt, as Confirm and Cancel do.
func (c *Client) Reserve(ctx context.Context, req *ledgerv1.ReserveRequest) (*ledgerv1.ReserveResponse, error) {
	reply, err := c.call(ctx, &linev1.Request{Reserve: req})
	if err == nil && reply.Reserve == nil {
		err = connect.NewError(connect.CodeInternal, errors.New("the ledger sent no decision"))
	}
	return reply.GetReserve(), err
}

// Confirm implements LedgerServiceClient.
func (c *Client) Confirm(ctx context.Context, req *ledgerv1.ConfirmRequest) (*ledgerv1.ConfirmResponse, error) {
	_, err := c.call(ctx, &linev1.Request{Confirm: req})
	return &ledgerv1.ConfirmResponse{}, err
}

// Cancel implements LedgerServiceClient.
func (c *Client) Cancel(ctx context.Context, req *ledgerv1.CancelRequest) (*ledgerv1.CancelResponse, error) {
	_, err := c.call(ctx, &linev1.Request{Cancel: req})
	return &ledgerv1.CancelResponse{}, err
}

// call sends a request to the preferred replica. If that replica fails, later calls avoid it.
func (c *Client) call(ctx context.Context, req *linev1.Request) (*linev1.Reply, error) {
	if proto.Size(req) > line.MaxBytes {
		return nil, connect.NewWireError(connect.CodeInvalidArgument, fmt.Errorf("a call to the ledger may have %d bytes", line.MaxBytes))
	}
	select {
	case c.lines.slots <- struct{}{}:
		defer func() { <-c.lines.slots }()
	case <-ctx.Done():
		return nil, connect.NewError(connect.CodeUnavailable, ctx.Err())
	}
	replica, hasOthers := c.replicas.pick(ctx)
	if hasOthers {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, replicaTimeout)
		defer cancel()
	}
	reply, err := c.exchange(ctx, replica, req)
	switch {
	case err == nil && reply.Code == 0:
		c.replicas.setTenant(reply.Tenant)
		return reply, nil
	case err == nil:
		err = connect.NewWireError(connect.Code(reply.Code), errors.New(reply.Message))
	case !connect.IsWireError(err):
		err = connect.NewError(connect.CodeUnavailable, err)
	}
	// The replica's other lines are likely to be broken too, or to have the same stale token.
	if code := connect.CodeOf(err); code == connect.CodeUnavailable || code == connect.CodeUnauthenticated {
		c.lines.drop(func(l *pooledLine) bool { return l.replica == replica })
		c.replicas.avoid(replica)
	}
	return nil, err
}

// exchange sends a request and reads its reply, on an idle line or a new one.
func (c *Client) exchange(ctx context.Context, replica string, req *linev1.Request) (*linev1.Reply, error) {
	now := time.Now()
	l := c.lines.take(replica, now)
	if l == nil {
		conn, err := c.openLine(ctx, replica)
		if err != nil {
			return nil, err
		}
		l = &pooledLine{Conn: conn, replica: replica, openedAt: now}
	}
	l.usedAt = now

	// Closing the line interrupts the call, and keeps a late reply from reaching the next caller.
	stopWatching := context.AfterFunc(ctx, func() { _ = l.Close() })
	var reply linev1.Reply
	err := l.Send(req)
	if err == nil {
		err = l.Receive(&reply)
	}
	stillOpen := stopWatching()
	if stillOpen && err == nil {
		c.lines.put(l)
		return &reply, nil
	}
	_ = l.Close()
	if err != nil && ctx.Err() != nil {
		return nil, fmt.Errorf("the ledger did not answer: %w", ctx.Err())
	}
	return &reply, err
}

func (c *Client) openLine(ctx context.Context, replica string) (*line.Conn, error) {
	authorization, err := c.token.header()
	if err != nil {
		return nil, err
	}
	addresses := c.Addresses
	if replica != anyReplica {
		addresses = []string{replica}
	}
	conn, err := c.dial(ctx, addresses, "http/1.1")
	if err != nil {
		return nil, err
	}
	stopWatching := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stopWatching()
	opened, err := line.Open(conn, c.url.Host, authorization)
	if err != nil {
		_ = conn.Close()
	}
	return opened, err
}

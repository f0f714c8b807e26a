package ledgerclient

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/line"
	linev1 "irbudget.dev/irbudget/internal/line/v1"
)

const (
	maxLines = 32
	// lineLifetime ends a line before the token that opened it does.
	lineLifetime = 5 * time.Minute
	// replicaPatience is how long one replica gets, if there are others to try.
	replicaPatience = 700 * time.Millisecond
)

// lines is a pool. A call has a line to itself until it is answered.
type lines struct {
	slots chan struct{}
	mu    sync.Mutex
	idle  []*pooled // the last one used is last
}

type pooled struct {
	*line.Conn
	replica      string
	opened, used time.Time
}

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
	replica, others := c.replicas.pick(ctx)
	attempt := ctx
	if others {
		var cancel context.CancelFunc
		attempt, cancel = context.WithTimeout(ctx, replicaPatience)
		defer cancel()
	}
	reply, err := c.exchange(attempt, replica, req)
	switch {
	case err == nil && reply.Code != 0:
		err = connect.NewWireError(connect.Code(reply.Code), errors.New(reply.Message))
	case err == nil:
		c.replicas.learn(reply.Tenant)
		return reply, nil
	case !connect.IsWireError(err):
		err = connect.NewError(connect.CodeUnavailable, err)
	}
	if code := connect.CodeOf(err); code == connect.CodeUnavailable || code == connect.CodeUnauthenticated {
		c.lines.drop(func(l *pooled) bool { return l.replica == replica })
		c.replicas.avoid(replica)
	}
	return nil, err
}

func (c *Client) exchange(ctx context.Context, replica string, req *linev1.Request) (_ *linev1.Reply, err error) {
	now := time.Now()
	l := c.lines.take(replica, now)
	if l == nil {
		l = &pooled{replica: replica, opened: now}
		if l.Conn, err = c.openLine(ctx, replica); err != nil {
			return nil, err
		}
	}
	var reply linev1.Reply
	keep := context.AfterFunc(ctx, func() { _ = l.Close() })
	if err = l.Send(req); err == nil {
		err = l.Receive(&reply)
	}
	if l.used = now; keep() && err == nil {
		c.lines.put(l)
	} else if _ = l.Close(); err != nil && ctx.Err() != nil {
		err = fmt.Errorf("the ledger did not answer: %w", ctx.Err())
	}
	return &reply, err
}

func (c *Client) openLine(ctx context.Context, replica string) (*line.Conn, error) {
	authorization, err := c.token.header()
	if err != nil {
		return nil, err
	}
	addresses := c.Addresses
	if replica != service {
		addresses = []string{replica}
	}
	conn, err := c.dial(ctx, addresses, "http/1.1")
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	opened, err := line.Open(conn, c.url.Host, authorization)
	if err != nil {
		_ = conn.Close()
	}
	return opened, err
}

// take returns nil if there is no line to this replica.
func (p *lines) take(replica string, now time.Time) (l *pooled) {
	p.drop(func(l *pooled) bool {
		return l.replica != replica || now.Sub(l.used) > line.IdleFor || now.Sub(l.opened) > lineLifetime
	})
	p.mu.Lock()
	defer p.mu.Unlock()
	if last := len(p.idle) - 1; last >= 0 && p.idle[last].replica == replica {
		l, p.idle = p.idle[last], p.idle[:last]
	}
	return l
}

func (p *lines) put(l *pooled) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, l)
}

func (p *lines) drop(unwanted func(*pooled) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = slices.DeleteFunc(p.idle, func(l *pooled) bool {
		if unwanted(l) {
			go l.Close() // closing TLS writes, and may wait
			return true
		}
		return false
	})
}

package sidecar

import (
	"io"
	"net"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/policy"
)

// tunnel is a connection that passes through unopened.
type tunnel struct {
	host  policy.Host
	isTLS bool
	// address is what is dialled. It is the name that was classified, not where the
	// agent aimed, so a free name cannot be pointed at a charged tool.
	address  string
	classes  *edition
	verdict  classify.Verdict
	upstream net.Conn
}

func (e *edition) tunnel(host policy.Host, isTLS bool) (_ tunnel, passes bool) {
	t := tunnel{host: host, isTLS: isTLS, address: host.String(), classes: e}
	t.verdict, passes = e.Connection(host, isTLS)
	return t, passes
}

// open charges for the tunnel and connects it.
func (p *Proxy) open(t *tunnel) *problem {
	held, why := p.admit(t.host, &t.verdict, payment{}, func() *ledgerv1.Refusal { return &ledgerv1.Refusal{Host: t.host.String()} })
	if why != nil {
		return why
	}
	var err error
	if t.upstream, err = p.dialer.DialContext(p.ctx, "tcp", t.address); err != nil {
		held.settle(noEffect)
		return notSent(err)
	}
	held.settle(succeeded)
	return nil
}

// pass can only close a connection that it refuses: the log and the ledger say why.
func (p *Proxy) pass(c *connection, t tunnel) {
	if p.open(&t) != nil {
		_ = c.Close()
		return
	}
	p.splice(c, t)
}

// splice copies both ways until both end, or the classes stop passing the tunnel as they did.
func (p *Proxy) splice(c *connection, t tunnel) {
	defer c.Close()
	defer t.upstream.Close()
	ended := make(chan error, 2)
	relay := func(to, from net.Conn) {
		_, err := io.Copy(to, from)
		if err == nil {
			err = to.(halfCloser).CloseWrite()
		}
		ended <- err
	}
	go relay(t.upstream, c)
	go relay(c, t.upstream)
	for open, classes := 2, t.classes; open > 0; {
		select {
		case err := <-ended:
			if open--; err != nil {
				return
			}
		case <-classes.superseded:
			classes = p.config.Classes.current.Load()
			now, passes := classes.Connection(t.host, t.isTLS)
			if !p.config.Observe && (!passes || len(now.Effects) > len(t.verdict.Effects)) {
				return
			}
		case <-p.ctx.Done():
			return
		}
	}
}

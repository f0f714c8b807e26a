package sidecar

import (
	"io"
	"net"

	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/sidecar/internal/admit"
	"irbudget.dev/irbudget/sidecar/internal/catalog"
)

// tunnel is a connection whose bytes are passed through unread. It is charged once, when it is opened.
type tunnel struct {
	host  policy.Host
	isTLS bool
	// address is what is dialled. It starts as the name that was classified, not where the agent aimed, so that a free name
	// cannot be pointed at a charged tool.
	address string
	// classes are those that gave the verdict.
	classes *catalog.Snapshot
	verdict classify.Verdict
	// matched says that a tcp or tls match takes the connection.
	matched bool
}

// newTunnel classifies a connection to host as a whole.
func newTunnel(classes *catalog.Snapshot, host policy.Host, isTLS bool) *tunnel {
	t := &tunnel{host: host, isTLS: isTLS, address: host.String(), classes: classes}
	t.verdict, t.matched = classes.Connection(host, isTLS)
	return t
}

// Target implements admit.Subject.
func (t *tunnel) Target() admit.Target {
	return admit.Target{Host: t.host.String()}
}

// allowedBy says whether newer classes still match the tunnel, and charge for no more effects than it has paid for.
func (t *tunnel) allowedBy(classes *catalog.Snapshot) bool {
	verdict, matched := classes.Connection(t.host, t.isTLS)
	return matched && len(verdict.Effects) <= len(t.verdict.Effects)
}

// serveTunnel opens the tunnel and carries c through it. A denial can only close c, so the log and the ledger say why.
func (p *Proxy) serveTunnel(c *connection, t *tunnel) {
	upstream, d := p.openTunnel(t)
	if d != nil {
		_ = c.Close()
		return
	}
	p.splice(c, upstream, t)
}

// openTunnel has the tunnel admitted, and connects to its tool.
func (p *Proxy) openTunnel(t *tunnel) (net.Conn, *admit.Denial) {
	decision := p.gate.Admit(admit.Call{Verdict: &t.verdict, Subject: t})
	if decision.Status == admit.Denied {
		return nil, decision.Denial
	}
	upstream, err := p.dialer.DialContext(p.ctx, "tcp", t.address)
	if err != nil {
		decision.Reservation.EndAs(classify.NoEffect)
		return nil, admit.FromDialError(err)
	}
	decision.Reservation.EndAs(classify.Succeeded)
	return upstream, nil
}

// splice copies both ways until both have ended, one fails, or the classes no longer allow the tunnel.
func (p *Proxy) splice(agent, upstream net.Conn, t *tunnel) {
	defer agent.Close()
	defer upstream.Close()
	ended := make(chan error, 2)
	go func() { ended <- copyAndCloseWrite(upstream, agent) }()
	go func() { ended <- copyAndCloseWrite(agent, upstream) }()

	classes := t.classes
	for copying := 2; copying > 0; {
		select {
		case err := <-ended:
			if err != nil {
				return
			}
			copying--
		case <-classes.Superseded():
			classes = p.catalog.Current()
			if !p.observe && !t.allowedBy(classes) {
				return
			}
		case <-p.ctx.Done():
			return
		}
	}
}

// copyAndCloseWrite copies one direction of a tunnel, and passes its end on.
func copyAndCloseWrite(to, from net.Conn) error {
	if _, err := io.Copy(to, from); err != nil {
		return err
	}
	return to.(halfCloser).CloseWrite()
}

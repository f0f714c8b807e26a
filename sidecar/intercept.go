package sidecar

import (
	"context"
	"crypto/tls"
	"errors"

	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/sidecar/internal/admit"
)

// intercept ends the agent's TLS here, so that its requests can be read.
func (p *Proxy) intercept(c *connection) {
	host := c.origin.Host
	conn := tls.Server(c, &tls.Config{
		NextProtos:     []string{"h2", "http/1.1"},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return p.trust.certificate(host.Name) },
	})
	ctx, cancel := context.WithTimeout(p.ctx, handshakeTimeout)
	defer cancel()
	if err := conn.HandshakeContext(ctx); err != nil {
		p.gate.ReportRefusal(denial.HandshakeFailed, admit.Target{Host: host.String()})
		p.interceptable.set(host.String(), false)
		_ = c.Close()
		return
	}
	p.httpConns.put(conn)
}

// shouldIntercept says whether to intercept TLS that no class tunnels. An enforcing sidecar always does. An observing one must
// break nothing, so it does only if a class could match inside, and interception works for the host.
func (p *Proxy) shouldIntercept(t *tunnel) bool {
	if !p.observe {
		return true
	}
	return t.classes.Reads(t.host) && p.canIntercept(t)
}

// canIntercept says whether the sidecar could call the tool in the agent's place. It cannot if it fails to verify the tool, or
// if the tool asks for a client certificate.
func (p *Proxy) canIntercept(t *tunnel) bool {
	return p.interceptable.get(t.host.String(), func() bool {
		ctx, cancel := context.WithTimeout(p.ctx, handshakeTimeout)
		defer cancel()
		err := p.tryHandshake(ctx, t)
		if err != nil {
			p.log.Info("Passing this host through unopened for now", "host", t.host.String(), "cause", err.Error())
		}
		return err == nil
	})
}

// tryHandshake opens and closes a verified TLS connection to the tool.
func (p *Proxy) tryHandshake(ctx context.Context, t *tunnel) error {
	conn, err := p.dialer.DialContext(ctx, "tcp", t.address)
	if err != nil {
		return err
	}
	secure := tls.Client(conn, &tls.Config{
		ServerName:           t.host.Name,
		RootCAs:              p.trust.roots,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return nil, errors.ErrUnsupported },
	})
	defer secure.Close()
	return secure.HandshakeContext(ctx)
}

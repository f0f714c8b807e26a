package sidecar

import (
	"context"
	"crypto/tls"
	"errors"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/denial"
)

// intercept ends the agent's TLS here, so that its requests can be read.
func (p *Proxy) intercept(c *connection) {
	host := c.origin.Host
	conn := tls.Server(c, &tls.Config{
		NextProtos:     []string{"h2", "http/1.1"},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return p.config.Trust.certificate(host.Name) },
	})
	ctx, cancel := context.WithTimeout(p.ctx, handshakeTimeout)
	defer cancel()
	if err := conn.HandshakeContext(ctx); err != nil {
		p.reporter.add(&ledgerv1.Refusal{Code: denial.HandshakeFailed, Host: host.String()}, true)
		p.openable.set(host.String(), false)
		_ = c.Close()
		return
	}
	p.opened.give(conn)
}

// canIntercept keeps an observing sidecar away from a tool that it could not
// call in the agent's place: one that it cannot verify, or that asks for a
// client certificate.
func (p *Proxy) canIntercept(t tunnel) bool {
	return p.openable.get(t.host.String(), func() bool {
		ctx, cancel := context.WithTimeout(p.ctx, handshakeTimeout)
		defer cancel()
		err := p.tryHandshake(ctx, t)
		if err != nil {
			p.config.Log.Info("Passing this host through unopened for now", "host", t.host.String(), "cause", err.Error())
		}
		return err == nil
	})
}

// tryHandshake opens and closes a verified TLS connection to the tool.
func (p *Proxy) tryHandshake(ctx context.Context, t tunnel) error {
	conn, err := p.dialer.DialContext(ctx, "tcp", t.address)
	if err != nil {
		return err
	}
	secure := tls.Client(conn, &tls.Config{
		ServerName: t.host.Name, RootCAs: p.config.Trust.roots,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return nil, errors.ErrUnsupported },
	})
	defer secure.Close()
	return secure.HandshakeContext(ctx)
}

// Package certs keeps the certificate that the webhooks and ledgerd serve with.
// It lives in a Secret that every process polls, so it rotates with no restart.
package certs

import (
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/go-logr/logr"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

const (
	caKey     = "ca.crt"
	pollEvery = 5 * time.Second
)

// Source is the current content of a TLS Secret, whoever issues it.
type Source struct{ current atomic.Pointer[material] }

// material is the parsed content of a TLS Secret.
type material struct {
	cert      tls.Certificate
	caPEM     []byte
	roots     *x509.CertPool
	ticketKey [sha256.Size]byte
	// since is when this process first saw this authority.
	since time.Time
}

// Follow waits until the Secret is usable, and then follows it until ctx ends.
func Follow(ctx context.Context, reader client.Reader, name client.ObjectKey, log logr.Logger) (*Source, error) {
	s := &Source{}
	return s, repeat(ctx, log, func(ctx context.Context) error { return s.load(ctx, reader, name) })
}

// repeat returns once step has succeeded, and keeps running it in the background until ctx ends.
func repeat(ctx context.Context, log logr.Logger, step func(context.Context) error) error {
	var lastLogged string
	attempt := func(ctx context.Context) (succeeded bool) {
		ctx, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		err := step(ctx)
		if err != nil && err.Error() != lastLogged {
			lastLogged = err.Error()
			log.Info("Waiting for certificates", "cause", lastLogged)
		}
		return err == nil
	}
	err := wait.PollUntilContextCancel(ctx, pollEvery/10, true, func(ctx context.Context) (bool, error) {
		return attempt(ctx), nil
	})
	if err != nil {
		return err
	}
	go func() {
		// This ends only with ctx. After a failed attempt, the last certificate still serves.
		_ = wait.PollUntilContextCancel(ctx, pollEvery, false, func(ctx context.Context) (bool, error) {
			attempt(ctx)
			return false, nil
		})
	}()
	return nil
}

func (s *Source) load(ctx context.Context, reader client.Reader, name client.ObjectKey) error {
	var secret corev1.Secret
	if err := reader.Get(ctx, name, &secret); err != nil {
		return err
	}
	m, err := parse(secret.Data)
	if err != nil {
		return fmt.Errorf("the Secret %s: %w", name, err)
	}
	m.since = time.Now()
	if previous := s.current.Load(); previous != nil && bytes.Equal(previous.caPEM, m.caPEM) {
		m.since = previous.since
	}
	s.current.Store(m)
	return nil
}

func parse(data map[string][]byte) (m *material, err error) {
	m = &material{
		caPEM:     data[caKey],
		roots:     x509.NewCertPool(),
		ticketKey: sha256.Sum256(append([]byte("tickets"), data[corev1.TLSPrivateKeyKey]...)),
	}
	if !m.roots.AppendCertsFromPEM(m.caPEM) {
		return nil, errors.New("it has no " + caKey + "; its issuer must provide one")
	}
	m.cert, err = tls.X509KeyPair(data[corev1.TLSCertKey], data[corev1.TLSPrivateKeyKey])
	return m, err
}

// GetCertificate returns the current certificate, as tls.Config needs.
func (s *Source) GetCertificate(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	return &s.current.Load().cert, nil
}

// Roots returns the authorities that verify the certificate.
func (s *Source) Roots() *x509.CertPool { return s.current.Load().roots }

// CA is Roots as PEM.
func (s *Source) CA() []byte { return s.current.Load().caPEM }

// TicketKey is a secret that the webhook shares with ledgerd. It changes with the certificate.
func (s *Source) TicketKey() []byte { return s.current.Load().ticketKey[:] }

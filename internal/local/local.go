// Package local runs ledgerd and one sidecar for each agent in one process, with
// files in place of a cluster.
package local

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/manifest"
	"irbudget.dev/irbudget/internal/notify"
	"irbudget.dev/irbudget/internal/serve"
	"irbudget.dev/irbudget/ledgerd"
	"irbudget.dev/irbudget/ledgerd/store"
	"irbudget.dev/irbudget/sidecar"
)

// Agent is one proxy's identity and address.
type Agent struct {
	*ledgerv1.Agent
	Address string
}

// Config says what to run. An address may have port 0.
type Config struct {
	Data, Admin        string
	Agents             []Agent
	ReservationTimeout time.Duration
	Retention          ledgerd.Retention
	Observe            bool
	// Notifier may be nil.
	Notifier *notify.Notifier
	// Credentials is a folder, and ExtraRoots is PEM. Both may be empty.
	Credentials string
	ExtraRoots  []byte
	Log         logr.Logger
}

// Fleet is a running ledger with its proxies.
type Fleet struct {
	// Admin and Agents have the addresses that are listened on.
	Admin  string
	Agents []Agent
	Client *ledgerclient.Client
	// TrustDir holds what agents must trust for HTTPS.
	TrustDir string

	log     logr.Logger
	ledger  *ledgerd.Server
	ctx     context.Context
	fail    context.CancelCauseFunc
	closers []func(context.Context) error
}

// Start returns once the policy is in force. The fleet runs until Close.
func Start(ctx context.Context, config Config, p *manifest.Policy) (_ *Fleet, err error) {
	f := &Fleet{log: config.Log, Agents: slices.Clone(config.Agents)}
	f.ctx, f.fail = context.WithCancelCause(ctx)
	defer func() {
		if err != nil {
			err = errors.Join(err, f.Close())
		}
	}()
	if err := f.startLedger(config); err != nil {
		return nil, err
	}
	if err := f.Apply(ctx, p); err != nil {
		return nil, err
	}
	go f.announceExceptions(config.Notifier)
	return f, f.startProxies(config)
}

func (f *Fleet) onClose(closer func(context.Context) error) { f.closers = append(f.closers, closer) }

func (f *Fleet) startLedger(config Config) error {
	st, err := store.OpenPebble(config.Data, f.log)
	if err != nil {
		return err
	}
	f.onClose(func(context.Context) error { return st.Close() })
	f.ledger, err = ledgerd.Open(f.ctx, st, ledgerd.Options{
		ReservationTimeout: config.ReservationTimeout,
		Retention:          config.Retention,
		Embedded:           true,
		Observe:            config.Observe,
		Log:                f.log,
	})
	if err != nil {
		return err
	}
	listener, err := serve.ListenLoopback(config.Admin)
	if err != nil {
		f.ledger.Close()
		return fmt.Errorf("the admin address: %w", err)
	}
	server := serve.HTTP(f.ledger.Handler(), f.log)
	serve.Go(server.Serve, listener, f.fail)
	f.onClose(func(context.Context) error {
		f.ledger.Close()
		return server.Close()
	})
	f.Admin = listener.Addr().String()
	f.Client, err = ledgerclient.New(ledgerclient.Config{URL: "http://" + f.Admin})
	return err
}

func (f *Fleet) startProxies(config Config) (err error) {
	if len(f.Agents) == 0 {
		return nil
	}
	f.TrustDir, err = filepath.Abs(filepath.Join(config.Data, "trust"))
	if err != nil {
		return err
	}
	trust, err := sidecar.LoadTrust(filepath.Join(config.Data, "private"), f.TrustDir, config.ExtraRoots)
	if err != nil {
		return err
	}
	classes := sidecar.WatchClasses(f.ctx, f.Client, f.log)
	select {
	case <-classes.Loaded():
	case <-f.ctx.Done():
		return context.Cause(f.ctx)
	}
	// One agent must not spend as another by calling through its proxy.
	forbidden := []string{f.Admin}
	var listeners []net.Listener
	for i, agent := range f.Agents {
		listener, err := net.Listen("tcp", agent.Address)
		if err != nil {
			for _, l := range listeners {
				err = errors.Join(err, l.Close())
			}
			return fmt.Errorf("the agent %s/%s: %w", agent.Namespace, agent.ServiceAccount, err)
		}
		f.Agents[i].Address = listener.Addr().String()
		listeners = append(listeners, listener)
		forbidden = append(forbidden, f.Agents[i].Address)
	}
	proxies := make([]*sidecar.Proxy, len(listeners))
	for i, agent := range f.Agents {
		proxies[i] = sidecar.New(sidecar.Config{
			Agent: agent.Agent, Ledger: f.Client, Classes: classes, Trust: trust, Credentials: config.Credentials, Observe: config.Observe,
			Forbidden: forbidden, Log: f.log.WithValues("agent", agent.Namespace+"/"+agent.ServiceAccount),
		})
		serve.Go(proxies[i].Serve, listeners[i], f.fail)
	}
	f.onClose(func(ctx context.Context) error {
		var stopping sync.WaitGroup
		failures := make([]error, len(proxies))
		for i, proxy := range proxies {
			stopping.Go(func() { failures[i] = proxy.Shutdown(ctx) })
		}
		stopping.Wait()
		return errors.Join(failures...)
	})
	return nil
}

// Apply replaces the policy. Balances stay.
func (f *Fleet) Apply(ctx context.Context, p *manifest.Policy) error {
	if err := p.Err(); err != nil {
		return err
	}
	for _, warning := range p.Warnings {
		f.log.Info("Warning: " + warning.String())
	}
	known, err := f.ledger.GetLedger(ctx, &ledgerv1.GetLedgerRequest{})
	if err != nil {
		return err
	}
	tenants, classes, err := p.Encode()
	if err != nil {
		return err
	}
	names := slices.AppendSeq(known.Tenants, maps.Keys(tenants))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		// A tenant that has left the policy gets an empty one.
		request := cmp.Or(tenants[name], &ledgerv1.SyncTenantRequest{Tenant: name})
		if _, err := f.ledger.SyncTenant(ctx, request); err != nil {
			return err
		}
	}
	_, err = f.ledger.SyncClasses(ctx, &ledgerv1.SyncClassesRequest{Classes: classes})
	return err
}

// Close lets the calls in flight finish and settle, and then stops the ledger.
func (f *Fleet) Close() (err error) {
	f.fail(nil)
	ctx, cancel := context.WithTimeout(context.Background(), serve.Grace)
	defer cancel()
	for _, closer := range slices.Backward(f.closers) {
		err = errors.Join(err, closer(ctx))
	}
	f.closers = nil
	return err
}

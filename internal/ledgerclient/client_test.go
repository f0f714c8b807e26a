package ledgerclient

import (
	"context"
	"crypto/x509"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
	"irbudget.dev/irbudget/ledgerd"
)

func TestBadConfigsAreRefused(t *testing.T) {
	for _, c := range []struct {
		config Config
		want   string
	}{
		{Config{URL: "127.0.0.1:7420"}, "must look like"},
		{Config{URL: "ftp://127.0.0.1"}, "must look like"},
		{Config{URL: "https://"}, "must look like"},
		{Config{URL: "http://127.0.0.1", TokenFile: "token"}, "only over https"},
	} {
		if _, err := New(c.config); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s gave %v, want %q", c.config.URL, err, c.want)
		}
	}
}

func TestAddressComesBeforeTheURLAndPinnedStopsThere(t *testing.T) {
	handler := startLedger(t, ledgerd.Options{}).Handler()
	atURL, atAddress := startReplica(t, handler), startReplica(t, handler)
	config := Config{URL: atURL.URL, Address: atAddress.address}
	mustAdmit(t, newClient(t, config), payment("1"))
	atURL.wantConnections(t, 0)

	atAddress.kill()
	mustAdmit(t, newClient(t, config), payment("1"))
	config.Pinned = true
	_, err := reserve(t, newClient(t, config), payment("1"))
	wantCode(t, err, connect.CodeUnavailable)
	atURL.wantConnections(t, 1)
}

// securedLedger is served over TLS. It knows the token "manager", and one token of the agent's at a time.
type securedLedger struct {
	config     Config
	agentToken atomic.Value
	checks     atomic.Int64
}

func startSecuredLedger(t *testing.T) *securedLedger {
	s := &securedLedger{}
	s.agentToken.Store("first")
	r, roots := startTLSReplica(t, startLedger(t, ledgerd.Options{Authenticate: s.authenticate}).Handler())
	s.config = Config{URL: r.URL, Roots: roots, TokenFile: filepath.Join(t.TempDir(), "token")}
	return s
}

func (s *securedLedger) authenticate(_ context.Context, token string) (*ledgerd.Identity, error) {
	s.checks.Add(1)
	switch token {
	case "manager":
		return &ledgerd.Identity{Manager: true}, nil
	case s.agentToken.Load():
		return &ledgerd.Identity{Agent: agent}, nil
	}
	return nil, connect.NewError(connect.CodeUnauthenticated, errors.New("the token is unknown"))
}

func (s *securedLedger) writeToken(t *testing.T, token string) {
	testenv.Check(t, os.WriteFile(s.config.TokenFile, []byte(token+"\n"), 0o600))
}

func TestTokenDecidesWhatLinesAndRPCsMayDo(t *testing.T) {
	s := startSecuredLedger(t)
	getTenant := func() error {
		_, err := newClient(t, s.config).GetTenant(t.Context(), &ledgerv1.GetTenantRequest{Tenant: "shop"})
		return err
	}
	pay := func() error {
		_, err := reserve(t, newClient(t, s.config), payment("1"))
		return err
	}

	s.writeToken(t, "first")
	testenv.Check(t, pay())
	wantCode(t, getTenant(), connect.CodePermissionDenied)

	s.writeToken(t, "manager")
	wantCode(t, pay(), connect.CodePermissionDenied)
	testenv.Check(t, getTenant())

	s.writeToken(t, "unknown")
	wantCode(t, pay(), connect.CodeUnauthenticated)
	wantCode(t, getTenant(), connect.CodeUnauthenticated)
}

func TestRenewedTokenReplacesAnExpiredOne(t *testing.T) {
	s := startSecuredLedger(t)
	s.writeToken(t, "first")
	client := newClient(t, s.config)
	mustAdmit(t, client, payment("1"))

	s.agentToken.Store("second")
	s.writeToken(t, "second")
	client.token.cached.Load().readAt = time.Now().Add(-rereadTokenAfter - time.Second)
	// The open line still has the first token.
	_, err := reserve(t, client, payment("1"))
	wantCode(t, err, connect.CodeUnauthenticated)
	mustAdmit(t, client, payment("1"))
}

func TestMissingTokenFileIsNamed(t *testing.T) {
	s := startSecuredLedger(t)
	client := newClient(t, s.config)
	_, err := reserve(t, client, payment("1"))
	wantCode(t, err, connect.CodeUnavailable)
	if !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), s.config.TokenFile) {
		t.Errorf("the error %v does not name the file", err)
	}
	s.writeToken(t, "first")
	mustAdmit(t, client, payment("1"))
}

func TestTokenIsNotSentToAnUnverifiedLedger(t *testing.T) {
	s := startSecuredLedger(t)
	s.writeToken(t, "first")
	s.config.Roots = x509.NewCertPool
	client := newClient(t, s.config)
	_, errLine := reserve(t, client, payment("1"))
	_, errRPC := client.GetTenant(t.Context(), &ledgerv1.GetTenantRequest{Tenant: "shop"})
	for _, err := range []error{errLine, errRPC} {
		if !errors.As(err, new(x509.UnknownAuthorityError)) {
			t.Errorf("the error is %v, want an unknown authority", err)
		}
	}
	if s.checks.Load() > 0 {
		t.Error("the ledger has seen the token")
	}
}

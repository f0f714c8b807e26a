package pki

import (
	"crypto/x509"
	"testing"
	"time"
)

// Running sidecars hold the old certificate, so it must verify what the renewed one signs.
func TestRenewedAuthorityIsStillTrusted(t *testing.T) {
	born := time.Now()
	old, err := NewAuthority("a", born)
	if err != nil {
		t.Fatal(err)
	}
	later := born.Add(authorityLifetime/2 + time.Hour)
	renewed, err := old.Renew(later)
	if err != nil || Due(old.Leaf, later.Add(-2*time.Hour)) || !Due(old.Leaf, later) || Due(renewed.Leaf, later) {
		t.Fatalf("the authority is not due halfway (%v)", err)
	}
	leaf, err := renewed.Issue(later, time.Hour, "ledger")
	if err != nil {
		t.Fatal(err)
	}
	roots := x509.NewCertPool()
	roots.AddCert(old.Leaf)
	if _, err := leaf.Leaf.Verify(x509.VerifyOptions{Roots: roots, DNSName: "ledger", CurrentTime: later}); err != nil {
		t.Error(err)
	}
}

package sidecar

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"software.sslmate.com/src/go-pkcs12"

	"irbudget.dev/irbudget/internal/pki"
	"irbudget.dev/irbudget/internal/podenv"
)

const (
	leafLifetime = 7 * 24 * time.Hour
	// leafReuse is how long the certificate for a host is used before a new one is issued.
	leafReuse = time.Hour
)

// systemBundles are where systems keep their public roots as PEM. They are read here because crypto/x509 does not hand them out.
var systemBundles = []string{
	"/etc/ssl/certs/ca-certificates.crt",
	"/etc/pki/tls/certs/ca-bundle.crt",
	"/etc/ssl/ca-bundle.pem",
	"/etc/ssl/cert.pem",
}

// Trust is the authority that the sidecar intercepts with, and the roots that it verifies tools against.
type Trust struct {
	authority *pki.Authority
	roots     *x509.CertPool
	leaves    *ttlCache[issuedLeaf]
}

// issuedLeaf is the result of issuing a certificate for one host.
type issuedLeaf struct {
	cert tls.Certificate
	err  error
}

// LoadTrust keeps the authority in stateDir, which the agent must not see, so
// that it survives a restart. It writes what the agent should trust to trustDir.
func LoadTrust(stateDir, trustDir string, extraRoots []byte) (*Trust, error) {
	authority, err := loadAuthority(stateDir)
	if err != nil {
		return nil, err
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		return nil, err
	}
	extra := pki.ParseCertificates(extraRoots)
	for _, root := range extra {
		roots.AddCert(root)
	}
	t := &Trust{authority: authority, roots: roots, leaves: newTTLCache[issuedLeaf](leafReuse)}
	agentRoots := slices.Concat([]*x509.Certificate{authority.Leaf}, extra, readSystemRoots())
	return t, writeAgentRoots(trustDir, agentRoots)
}

// readSystemRoots returns the roots in the first of systemBundles that can be read.
func readSystemRoots() []*x509.Certificate {
	for _, path := range systemBundles {
		if bundle, err := os.ReadFile(path); err == nil {
			return pki.ParseCertificates(bundle)
		}
	}
	return nil
}

// writeAgentRoots writes roots as a PEM bundle, and as a trust store for Java.
func writeAgentRoots(trustDir string, roots []*x509.Certificate) error {
	if err := replaceFile(filepath.Join(trustDir, podenv.Bundle), pki.EncodeCertificates(roots...), 0o644); err != nil {
		return err
	}
	store, err := pkcs12.Passwordless.EncodeTrustStore(roots, "")
	if err != nil {
		return err
	}
	return replaceFile(filepath.Join(trustDir, podenv.TrustStore), store, 0o644)
}

// TrustCluster lets the sidecar stand between the agent and the Kubernetes API. It writes a service account folder for the
// agent, with the real token and namespace, and a ca.crt that also has the sidecar's authority.
func (t *Trust) TrustCluster(trustDir string, clusterCA []byte) error {
	t.roots.AppendCertsFromPEM(clusterCA)
	dir := filepath.Join(trustDir, podenv.AccountSubdir)
	bundle := slices.Concat(pki.EncodeCertificates(t.authority.Leaf), clusterCA)
	if err := replaceFile(filepath.Join(dir, "ca.crt"), bundle, 0o644); err != nil {
		return err
	}
	for _, name := range []string{"token", "namespace"} {
		err := os.Symlink(filepath.Join(podenv.RealAccountDir, name), filepath.Join(dir, name))
		if err != nil && !errors.Is(err, os.ErrExist) {
			return err
		}
	}
	return nil
}

// loadAuthority reads the authority in dir, or makes one there.
func loadAuthority(dir string) (*pki.Authority, error) {
	path := filepath.Join(dir, "authority.pem")
	stored, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return createAuthority(path)
	}
	if err != nil {
		return nil, err
	}
	authority, err := pki.ParseAuthority(stored, stored)
	if err != nil {
		return nil, fmt.Errorf("%s is damaged; delete it to make a new authority: %w", path, err)
	}
	return authority, nil
}

func createAuthority(path string) (*pki.Authority, error) {
	authority, err := pki.NewAuthority("irbudget sidecar", time.Now())
	if err != nil {
		return nil, err
	}
	cert, key, err := pki.Encode(authority.Certificate)
	if err != nil {
		return nil, err
	}
	if err := replaceFile(path, slices.Concat(cert, key), 0o600); err != nil {
		return nil, err
	}
	return authority, nil
}

// replaceFile writes a file by renaming, so that no reader sees half of it.
func replaceFile(path string, content []byte, mode os.FileMode) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	temporary := path + ".new"
	if err := os.WriteFile(temporary, content, mode); err != nil {
		return err
	}
	return os.Rename(temporary, path)
}

// certificate returns the certificate with which the sidecar stands in for host.
func (t *Trust) certificate(host string) (*tls.Certificate, error) {
	leaf := t.leaves.get(host, func() issuedLeaf {
		cert, err := t.authority.Issue(time.Now(), leafLifetime, host)
		return issuedLeaf{cert: cert, err: err}
	})
	return &leaf.cert, leaf.err
}

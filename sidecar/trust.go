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

const leafLifetime = 7 * 24 * time.Hour

// Where systems keep their public roots as PEM, which crypto/x509 does not hand out.
var systemBundles = []string{"/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/ca-bundle.pem", "/etc/ssl/cert.pem"}

// Trust is the authority that the sidecar intercepts with, and the roots that it verifies tools against.
type Trust struct {
	authority *pki.Authority
	roots     *x509.CertPool
	leaves    *memo[leaf]
}

type leaf struct {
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
	t := &Trust{authority: authority, leaves: newMemo[leaf](time.Hour)}
	if t.roots, err = x509.SystemCertPool(); err != nil {
		return nil, err
	}
	trusted := pki.ParseCertificates(extraRoots)
	for _, root := range trusted {
		t.roots.AddCert(root)
	}
	for _, path := range systemBundles {
		if bundle, err := os.ReadFile(path); err == nil {
			trusted = append(trusted, pki.ParseCertificates(bundle)...)
			break
		}
	}
	trusted = slices.Insert(trusted, 0, authority.Leaf)
	store, err := pkcs12.Passwordless.EncodeTrustStore(trusted, "")
	return t, errors.Join(err,
		replaceFile(filepath.Join(trustDir, podenv.Bundle), pki.EncodeCertificates(trusted...), 0o644),
		replaceFile(filepath.Join(trustDir, podenv.TrustStore), store, 0o644))
}

// TrustCluster lets the sidecar stand between the agent and the Kubernetes API.
func (t *Trust) TrustCluster(trustDir string, clusterCA []byte) error {
	t.roots.AppendCertsFromPEM(clusterCA)
	dir := filepath.Join(trustDir, podenv.AccountSubdir)
	err := replaceFile(filepath.Join(dir, "ca.crt"), slices.Concat(pki.EncodeCertificates(t.authority.Leaf), clusterCA), 0o644)
	for _, name := range []string{"token", "namespace"} {
		if linkErr := os.Symlink(filepath.Join(podenv.RealAccountDir, name), filepath.Join(dir, name)); !errors.Is(linkErr, os.ErrExist) {
			err = errors.Join(err, linkErr)
		}
	}
	return err
}

func loadAuthority(dir string) (*pki.Authority, error) {
	path := filepath.Join(dir, "authority.pem")
	stored, err := os.ReadFile(path)
	if err == nil {
		authority, err := pki.ParseAuthority(stored, stored)
		if err != nil {
			return nil, fmt.Errorf("%s is damaged; delete it to make a new authority: %w", path, err)
		}
		return authority, nil
	} else if !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	authority, err := pki.NewAuthority("irbudget sidecar", time.Now())
	if err != nil {
		return nil, err
	}
	cert, key, err := pki.Encode(authority.Certificate)
	return authority, errors.Join(err, replaceFile(path, slices.Concat(cert, key), 0o600))
}

// replaceFile never shows a reader half a file.
func replaceFile(path string, content []byte, mode os.FileMode) error {
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path+".new", content, mode)); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

func (t *Trust) certificate(host string) (*tls.Certificate, error) {
	l := t.leaves.get(host, func() (l leaf) {
		l.cert, l.err = t.authority.Issue(time.Now(), leafLifetime, host)
		return l
	})
	return &l.cert, l.err
}

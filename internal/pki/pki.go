// Package pki makes the certificates of irbudget's own authorities: the one
// behind its services, and each pod's for interception.
package pki

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"time"
)

const (
	authorityLifetime = 10 * 365 * 24 * time.Hour
	// backdate allows for clocks that differ.
	backdate = 5 * time.Minute
)

// Authority signs server certificates.
type Authority struct{ tls.Certificate }

// NewAuthority makes an authority with a new key.
func NewAuthority(name string, now time.Time) (*Authority, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	return selfSign(name, key, now)
}

// Renew extends the authority with the same name and key, so whoever trusts
// the old certificate also trusts what the new one signs.
func (a *Authority) Renew(now time.Time) (*Authority, error) {
	return selfSign(a.Leaf.Subject.CommonName, a.PrivateKey.(crypto.Signer), now)
}

func selfSign(name string, key crypto.Signer, now time.Time) (*Authority, error) {
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		NotBefore:             now.Add(-backdate),
		NotAfter:              now.Add(authorityLifetime),
		IsCA:                  true,
		BasicConstraintsValid: true,
		MaxPathLenZero:        true,
		KeyUsage:              x509.KeyUsageCertSign,
	}
	cert, err := sign(template, template, key, key)
	return &Authority{cert}, err
}

// ParseAuthority reads what Encode wrote.
func ParseAuthority(certPEM, keyPEM []byte) (*Authority, error) {
	cert, err := tls.X509KeyPair(certPEM, keyPEM)
	if err == nil && !cert.Leaf.IsCA {
		err = errors.New("the certificate is not an authority's")
	}
	return &Authority{cert}, err
}

// Issue makes a server certificate for names and addresses.
func (a *Authority) Issue(now time.Time, lifetime time.Duration, hosts ...string) (tls.Certificate, error) {
	template := &x509.Certificate{
		Subject:               pkix.Name{Organization: []string{"irbudget"}},
		NotBefore:             now.Add(-backdate),
		NotAfter:              now.Add(lifetime),
		BasicConstraintsValid: true,
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return tls.Certificate{}, err
	}
	return sign(template, a.Leaf, key, a.PrivateKey.(crypto.Signer))
}

func sign(template, issuer *x509.Certificate, key, issuerKey crypto.Signer) (tls.Certificate, error) {
	der, err := x509.CreateCertificate(rand.Reader, template, issuer, key.Public(), issuerKey)
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}

// Due says whether a certificate from this package has used half of its life.
func Due(cert *x509.Certificate, now time.Time) bool {
	return cert.NotAfter.Sub(now) < cert.NotAfter.Sub(cert.NotBefore.Add(backdate))/2
}

// Encode returns a certificate and its key as PEM.
func Encode(cert tls.Certificate) (certPEM, keyPEM []byte, err error) {
	key, err := x509.MarshalPKCS8PrivateKey(cert.PrivateKey)
	return EncodeCertificates(cert.Leaf), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), err
}

// EncodeCertificates returns a PEM bundle.
func EncodeCertificates(certs ...*x509.Certificate) (bundle []byte) {
	for _, cert := range certs {
		bundle = append(bundle, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Raw})...)
	}
	return bundle
}

// ParseCertificates returns the certificates in a PEM bundle. It skips those that it cannot use, as system bundles need.
func ParseCertificates(bundle []byte) (certs []*x509.Certificate) {
	for {
		block, rest := pem.Decode(bundle)
		if block == nil {
			return certs
		}
		if cert, err := x509.ParseCertificate(block.Bytes); err == nil {
			certs = append(certs, cert)
		}
		bundle = rest
	}
}

// CleanCertificates returns only the certificates of a user's PEM, without any
// keys. The caller puts the name of the PEM's source in front of its error.
func CleanCertificates(content []byte) ([]byte, error) {
	certs := ParseCertificates(bytes.TrimPrefix(content, []byte("\ufeff")))
	if len(certs) == 0 {
		return nil, errors.New("holds no certificate in PEM, which starts with -----BEGIN CERTIFICATE-----")
	}
	return EncodeCertificates(certs...), nil
}

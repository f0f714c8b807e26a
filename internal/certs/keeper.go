package certs

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-logr/logr"
	admissionv1 "k8s.io/api/admissionregistration/v1"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller/controllerutil"

	"irbudget.dev/irbudget/internal/pki"
)

// +kubebuilder:rbac:groups=admissionregistration.k8s.io,resources=mutatingwebhookconfigurations;validatingwebhookconfigurations,resourceNames=irbudget,verbs=get;update

// The objects of an install. There is one for each cluster, so their names are fixed.
const (
	ServingSecret        = "irbudget-tls"
	LedgerService        = "irbudget-ledger"
	LedgerPort           = "7420"
	webhookService       = "irbudget-webhook"
	authoritySecret      = "irbudget-ca"
	webhookConfiguration = "irbudget"

	sealKey = "seal.key"
)

// Keeper issues the serving certificate and tells the API server to trust it.
// Every webhook replica runs one; when two race, the API server picks the winner.
type Keeper struct {
	Source
	client    client.Client
	namespace string
	// lifetime is zero if something else, such as cert-manager, issues the certificate.
	lifetime time.Duration
	now      func() time.Time
	// authority is the content of the authority's Secret.
	authority atomic.Pointer[map[string][]byte]
}

// Keep returns once the certificate is served and trusted, and keeps it so until ctx ends.
func Keep(ctx context.Context, c client.Client, namespace string, lifetime time.Duration, log logr.Logger) (*Keeper, error) {
	k := &Keeper{client: c, namespace: namespace, lifetime: lifetime, now: time.Now}
	return k, repeat(ctx, log, k.step)
}

// SealKey is a secret that the webhook replicas share.
func (k *Keeper) SealKey() []byte { return (*k.authority.Load())[sealKey] }

func (k *Keeper) step(ctx context.Context) error {
	authority, err := k.keepAuthority(ctx)
	if err == nil && k.lifetime > 0 {
		err = k.keepServing(ctx, authority)
	}
	if err == nil {
		err = k.load(ctx, k.client, client.ObjectKey{Namespace: k.namespace, Name: ServingSecret})
	}
	if err != nil {
		return err
	}
	return k.publish(ctx)
}

func (k *Keeper) updateSecret(ctx context.Context, name string, change func(data map[string][]byte) error) error {
	secret := &corev1.Secret{}
	secret.Namespace, secret.Name = k.namespace, name
	_, err := controllerutil.CreateOrUpdate(ctx, k.client, secret, func() error {
		if secret.Data == nil {
			secret.Data = map[string][]byte{}
		}
		return change(secret.Data)
	})
	return err
}

// keepAuthority never changes the key, because every running sidecar trusts it.
// If the Secret is deleted, a running replica puts it back.
func (k *Keeper) keepAuthority(ctx context.Context) (authority *pki.Authority, _ error) {
	var stored map[string][]byte
	err := k.updateSecret(ctx, authoritySecret, func(data map[string][]byte) (err error) {
		if known := k.authority.Load(); len(data) == 0 && known != nil {
			maps.Copy(data, *known)
		}
		if stored = data; len(data) == 0 {
			data[sealKey] = []byte(rand.Text())
			authority, err = pki.NewAuthority("irbudget", k.now())
		} else if authority, err = pki.ParseAuthority(data[corev1.TLSCertKey], data[corev1.TLSPrivateKeyKey]); err == nil && pki.Due(authority.Leaf, k.now()) {
			authority, err = authority.Renew(k.now())
		}
		if err != nil || len(data[sealKey]) == 0 {
			return errors.Join(fmt.Errorf("the Secret %s is damaged; delete it", authoritySecret), err)
		}
		data[corev1.TLSCertKey], data[corev1.TLSPrivateKeyKey], err = pki.Encode(authority.Certificate)
		return err
	})
	if err == nil {
		k.authority.Store(&stored)
	}
	return authority, err
}

func (k *Keeper) keepServing(ctx context.Context, authority *pki.Authority) error {
	return k.updateSecret(ctx, ServingSecret, func(data map[string][]byte) error {
		now, caPEM := k.now(), pki.EncodeCertificates(authority.Leaf)
		if m, err := parse(data); err == nil && bytes.Equal(m.caPEM, caPEM) && !pki.Due(m.cert.Leaf, now) && m.cert.Leaf.NotAfter.Sub(now) <= k.lifetime+time.Minute {
			return nil
		}
		cert, err := authority.Issue(now, k.lifetime, serviceHost(webhookService, k.namespace), serviceHost(LedgerService, k.namespace))
		if err != nil {
			return err
		}
		data[caKey] = caPEM
		data[corev1.TLSCertKey], data[corev1.TLSPrivateKeyKey], err = pki.Encode(cert)
		return err
	})
}

// LedgerURL is where the certificate is valid for ledgerd.
func LedgerURL(namespace string) string {
	return "https://" + serviceHost(LedgerService, namespace) + ":" + LedgerPort
}

func serviceHost(service, namespace string) string { return service + "." + namespace + ".svc" }

func (k *Keeper) publish(ctx context.Context) error {
	var mutating admissionv1.MutatingWebhookConfiguration
	var validating admissionv1.ValidatingWebhookConfiguration
	name := client.ObjectKey{Name: webhookConfiguration}
	if err := errors.Join(k.client.Get(ctx, name, &mutating), k.client.Get(ctx, name, &validating)); err != nil {
		return err
	}
	var err error
	for configuration, hooks := range map[client.Object][]*admissionv1.WebhookClientConfig{
		&mutating:   clientConfigs(mutating.Webhooks, func(h *admissionv1.MutatingWebhook) *admissionv1.WebhookClientConfig { return &h.ClientConfig }),
		&validating: clientConfigs(validating.Webhooks, func(h *admissionv1.ValidatingWebhook) *admissionv1.WebhookClientConfig { return &h.ClientConfig }),
	} {
		stale := false
		for _, hook := range hooks {
			bundle := k.bundle(hook.CABundle)
			stale, hook.CABundle = stale || !bytes.Equal(bundle, hook.CABundle), bundle
		}
		if stale {
			err = errors.Join(err, k.client.Update(ctx, configuration))
		}
	}
	return err
}

func clientConfigs[Hook any](hooks []Hook, of func(*Hook) *admissionv1.WebhookClientConfig) (configs []*admissionv1.WebhookClientConfig) {
	for i := range hooks {
		configs = append(configs, of(&hooks[i]))
	}
	return configs
}

// bundle keeps an outgoing authority for a minute, while another replica may still serve under it.
func (k *Keeper) bundle(published []byte) []byte {
	current := pki.ParseCertificates(k.CA())
	if k.now().Sub(k.current.Load().since) < time.Minute {
		all := pki.ParseCertificates(published)
		for _, cert := range current {
			if !slices.ContainsFunc(all, cert.Equal) {
				all = append(all, cert)
			}
		}
		current = all
	}
	return pki.EncodeCertificates(current...)
}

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
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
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

// step renews what is due, loads the serving certificate, and publishes its authority.
func (k *Keeper) step(ctx context.Context) error {
	authority, err := k.keepAuthority(ctx)
	if err != nil {
		return err
	}
	if k.lifetime > 0 {
		if err := k.keepServing(ctx, authority); err != nil {
			return err
		}
	}
	if err := k.load(ctx, k.client, client.ObjectKey{Namespace: k.namespace, Name: ServingSecret}); err != nil {
		return err
	}
	return k.publish(ctx)
}

func (k *Keeper) updateSecret(ctx context.Context, name string, change func(data map[string][]byte) error) error {
	secret := &corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: k.namespace, Name: name}}
	_, err := controllerutil.CreateOrUpdate(ctx, k.client, secret, func() error {
		if secret.Data == nil {
			secret.Data = map[string][]byte{}
		}
		return change(secret.Data)
	})
	return err
}

// keepAuthority creates the authority, or renews it when it is due. It never changes the key, because every
// running sidecar trusts it. If the Secret is deleted, a running replica puts it back.
func (k *Keeper) keepAuthority(ctx context.Context) (*pki.Authority, error) {
	var authority *pki.Authority
	var stored map[string][]byte
	err := k.updateSecret(ctx, authoritySecret, func(data map[string][]byte) (err error) {
		if known := k.authority.Load(); len(data) == 0 && known != nil {
			maps.Copy(data, *known)
		}
		if len(data) == 0 {
			data[sealKey] = []byte(rand.Text())
			authority, err = pki.NewAuthority("irbudget", k.now())
		} else {
			authority, err = k.currentAuthority(data)
		}
		if err != nil || len(data[sealKey]) == 0 {
			return errors.Join(fmt.Errorf("the Secret %s is damaged; delete it", authoritySecret), err)
		}
		data[corev1.TLSCertKey], data[corev1.TLSPrivateKeyKey], err = pki.Encode(authority.Certificate)
		stored = data
		return err
	})
	if err != nil {
		return nil, err
	}
	k.authority.Store(&stored)
	return authority, nil
}

// currentAuthority returns the authority in a Secret's data, renewed if it is due.
func (k *Keeper) currentAuthority(data map[string][]byte) (*pki.Authority, error) {
	authority, err := pki.ParseAuthority(data[corev1.TLSCertKey], data[corev1.TLSPrivateKeyKey])
	if err != nil {
		return nil, err
	}
	if pki.Due(authority.Leaf, k.now()) {
		return authority.Renew(k.now())
	}
	return authority, nil
}

// keepServing issues a serving certificate, unless the stored one is still good.
func (k *Keeper) keepServing(ctx context.Context, authority *pki.Authority) error {
	return k.updateSecret(ctx, ServingSecret, func(data map[string][]byte) error {
		now := k.now()
		caPEM := pki.EncodeCertificates(authority.Leaf)
		if k.isStillGood(data, caPEM, now) {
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

// isStillGood says whether a Secret's certificate comes with this authority, is not due, and does not outlast the configured lifetime.
func (k *Keeper) isStillGood(data map[string][]byte, caPEM []byte, now time.Time) bool {
	stored, err := parse(data)
	if err != nil || !bytes.Equal(stored.caPEM, caPEM) {
		return false
	}
	leaf := stored.cert.Leaf
	return !pki.Due(leaf, now) && leaf.NotAfter.Sub(now) <= k.lifetime+time.Minute
}

// LedgerURL returns ledgerd's URL, under the name that its certificate is valid for.
func LedgerURL(namespace string) string {
	return "https://" + serviceHost(LedgerService, namespace) + ":" + LedgerPort
}

func serviceHost(service, namespace string) string { return service + "." + namespace + ".svc" }

// publish writes the authority into both webhook configurations.
func (k *Keeper) publish(ctx context.Context) error {
	var mutating admissionv1.MutatingWebhookConfiguration
	var validating admissionv1.ValidatingWebhookConfiguration
	name := client.ObjectKey{Name: webhookConfiguration}
	if err := errors.Join(k.client.Get(ctx, name, &mutating), k.client.Get(ctx, name, &validating)); err != nil {
		return err
	}
	var mutatingClients, validatingClients []*admissionv1.WebhookClientConfig
	for i := range mutating.Webhooks {
		mutatingClients = append(mutatingClients, &mutating.Webhooks[i].ClientConfig)
	}
	for i := range validating.Webhooks {
		validatingClients = append(validatingClients, &validating.Webhooks[i].ClientConfig)
	}
	return errors.Join(k.updateBundles(ctx, &mutating, mutatingClients), k.updateBundles(ctx, &validating, validatingClients))
}

// updateBundles sets the CA bundle of each of a configuration's webhooks, and stores the configuration if any has changed.
func (k *Keeper) updateBundles(ctx context.Context, configuration client.Object, hooks []*admissionv1.WebhookClientConfig) error {
	changed := false
	for _, hook := range hooks {
		bundle := k.bundle(hook.CABundle)
		if !bytes.Equal(bundle, hook.CABundle) {
			hook.CABundle = bundle
			changed = true
		}
	}
	if !changed {
		return nil
	}
	return k.client.Update(ctx, configuration)
}

// bundle returns the authorities to publish. It keeps an outgoing one for a minute, while another replica may still serve under it.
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

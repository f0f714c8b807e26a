package main

import (
	"context"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/go-logr/logr"
	corev1 "k8s.io/api/core/v1"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	webhookserver "sigs.k8s.io/controller-runtime/pkg/webhook"
	"sigs.k8s.io/yaml"

	"irbudget.dev/irbudget/internal/certs"
	"irbudget.dev/irbudget/internal/pki"
	"irbudget.dev/irbudget/internal/podenv"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/webhook"
)

var (
	webhookAddress = flag.String("webhook-listen", "", "the `address` of the webhooks; with it, they run")
	drainFor       = flag.Duration("webhook-drain", 0, "how long the webhooks go on serving once they are told to stop")
	certLifetime   = flag.Duration("certificate-lifetime", 90*24*time.Hour,
		"the lifetime of the serving certificate, or 0 if cert-manager issues it")
	sidecarImage      = flag.String("sidecar-image", "", "the `image` to inject")
	sidecarPull       = flag.String("sidecar-pull-policy", string(corev1.PullIfNotPresent), "its pull `policy`")
	sidecarResources  = flag.String("sidecar-resources", "{}", "its resources, as `JSON`")
	allowSelfApproval = flag.Bool("allow-self-approval", false, "let whoever asked for an exception approve it")
	allowCustomDNS    = flag.Bool("allow-custom-dns", false, "allow hostAliases and dnsConfig in governed pods")
	allowedVolumes    = flag.String("allowed-volumes", "", "more `kinds` of volume for governed pods, as in nfs,csi/DRIVER")
)

type webhooks struct {
	host    string
	port    int
	keeper  *certs.Keeper
	sidecar webhook.Sidecar
}

// prepareWebhooks checks the webhooks' flags, and waits until their certificate is issued and trusted.
func prepareWebhooks(ctx context.Context, direct client.Client, log logr.Logger) (*webhooks, error) {
	host, portText, splitErr := net.SplitHostPort(*webhookAddress)
	port, portErr := strconv.Atoi(portText)
	lifetimeTooShort := *certLifetime != 0 && *certLifetime < 30*time.Second
	if splitErr != nil || portErr != nil || *sidecarImage == "" || lifetimeTooShort {
		return nil, errors.New("the webhooks need --webhook-listen as host:port, --sidecar-image, " +
			"and a --certificate-lifetime of 0 or at least 30s")
	}
	sidecar, err := sidecarFromFlags()
	if err != nil {
		return nil, err
	}
	// With the Service's address, sidecars find the ledger even when DNS is down.
	var service corev1.Service
	if err := direct.Get(ctx, client.ObjectKey{Namespace: *namespace, Name: certs.LedgerService}, &service); err == nil {
		sidecar.LedgerAddress = net.JoinHostPort(service.Spec.ClusterIP, certs.LedgerPort)
	} else {
		log.Info("Sidecars will find the ledger by name alone", "cause", err.Error())
	}
	keeper, err := certs.Keep(ctx, direct, *namespace, *certLifetime, log)
	if err != nil {
		return nil, err
	}
	sidecar.LedgerCA = keeper.CA
	sidecar.SealKey = keeper.SealKey
	return &webhooks{host: host, port: port, keeper: keeper, sidecar: sidecar}, nil
}

func sidecarFromFlags() (webhook.Sidecar, error) {
	sidecar := webhook.Sidecar{
		Image:          *sidecarImage,
		PullPolicy:     corev1.PullPolicy(*sidecarPull),
		AllowCustomDNS: *allowCustomDNS,
		LedgerURL:      certs.LedgerURL(*namespace),
		LedgerReplicas: net.JoinHostPort(certs.LedgerService+"-replicas."+*namespace+".svc", certs.LedgerPort),
	}
	if *allowedVolumes != "" {
		sidecar.AllowedVolumes = strings.Split(*allowedVolumes, ",")
	}
	if err := yaml.UnmarshalStrict([]byte(*sidecarResources), &sidecar.Resources); err != nil {
		return webhook.Sidecar{}, fmt.Errorf("--sidecar-resources: %w", err)
	}
	if roots := os.Getenv(podenv.ExtraRootsVariable); roots != "" {
		cleaned, err := pki.CleanCertificates([]byte(roots))
		if err != nil {
			return webhook.Sidecar{}, fmt.Errorf("%s %w", podenv.ExtraRootsVariable, err)
		}
		sidecar.ExtraRoots = cleaned
	}
	return sidecar, nil
}

// newServer returns a server that always presents the keeper's current certificate.
func (w *webhooks) newServer() webhookserver.Server {
	useKeeper := func(c *tls.Config) { c.GetCertificate = w.keeper.GetCertificate }
	return webhookserver.NewServer(webhookserver.Options{Host: w.host, Port: w.port, TLSOpts: []func(*tls.Config){useKeeper}})
}

func (w *webhooks) setup(mgr ctrl.Manager, trusted policy.Keys) error {
	return webhook.Setup(mgr, webhook.Options{
		Namespace:         *namespace,
		Sidecar:           w.sidecar,
		TrustedKeys:       trusted,
		AllowSelfApproval: *allowSelfApproval,
		TicketKey:         w.keeper.TicketKey,
	})
}

package main

import (
	"context"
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
	"sigs.k8s.io/yaml"

	"irbudget.dev/irbudget/internal/certs"
	"irbudget.dev/irbudget/internal/pki"
	"irbudget.dev/irbudget/internal/podenv"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/webhook"
)

var (
	webhookAddress    = flag.String("webhook-listen", "", "the `address` of the webhooks; with it, they run")
	drainFor          = flag.Duration("webhook-drain", 0, "how long the webhooks go on serving once they are told to stop")
	certLifetime      = flag.Duration("certificate-lifetime", 90*24*time.Hour, "the lifetime of the serving certificate, or 0 if cert-manager issues it")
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

func prepareWebhooks(ctx context.Context, direct client.Client, log logr.Logger) (*webhooks, error) {
	w := &webhooks{sidecar: webhook.Sidecar{
		Image: *sidecarImage, PullPolicy: corev1.PullPolicy(*sidecarPull), AllowCustomDNS: *allowCustomDNS,
		LedgerURL: certs.LedgerURL(*namespace), LedgerReplicas: net.JoinHostPort(certs.LedgerService+"-replicas."+*namespace+".svc", certs.LedgerPort),
	}}
	if *allowedVolumes != "" {
		w.sidecar.AllowedVolumes = strings.Split(*allowedVolumes, ",")
	}
	host, port, err := net.SplitHostPort(*webhookAddress)
	if w.host = host; err == nil {
		w.port, err = strconv.Atoi(port)
	}
	if err != nil || *sidecarImage == "" || *certLifetime != 0 && *certLifetime < 30*time.Second {
		return nil, errors.New("the webhooks need --webhook-listen as host:port, --sidecar-image, and a --certificate-lifetime of 0 or at least 30s")
	}
	if err := yaml.UnmarshalStrict([]byte(*sidecarResources), &w.sidecar.Resources); err != nil {
		return nil, fmt.Errorf("--sidecar-resources: %w", err)
	}
	if roots := os.Getenv(podenv.ExtraRootsVariable); roots != "" {
		if w.sidecar.ExtraRoots, err = pki.CleanCertificates([]byte(roots)); err != nil {
			return nil, fmt.Errorf("%s %w", podenv.ExtraRootsVariable, err)
		}
	}
	// With the Service's address, sidecars find the ledger even when DNS is down.
	var service corev1.Service
	if err := direct.Get(ctx, client.ObjectKey{Namespace: *namespace, Name: certs.LedgerService}, &service); err == nil {
		w.sidecar.LedgerAddress = net.JoinHostPort(service.Spec.ClusterIP, certs.LedgerPort)
	} else {
		log.Info("Sidecars will find the ledger by name alone", "cause", err.Error())
	}
	w.keeper, err = certs.Keep(ctx, direct, *namespace, *certLifetime, log)
	return w, err
}

func (w *webhooks) setup(mgr ctrl.Manager, trusted policy.Keys) error {
	w.sidecar.LedgerCA, w.sidecar.SealKey = w.keeper.CA, w.keeper.SealKey
	return webhook.Setup(mgr, webhook.Options{Namespace: *namespace, Sidecar: w.sidecar, TrustedKeys: trusted, AllowSelfApproval: *allowSelfApproval, TicketKey: w.keeper.TicketKey})
}

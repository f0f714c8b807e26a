// Command sidecar is the proxy between one pod and its tools. The webhook writes its flags.
package main

import (
	"context"
	"crypto/x509"
	"errors"
	"flag"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"time"

	"github.com/go-logr/logr"

	"irbudget.dev/irbudget/internal/capture"
	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/podenv"
	"irbudget.dev/irbudget/internal/resolver"
	"irbudget.dev/irbudget/internal/serve"
	"irbudget.dev/irbudget/sidecar"
)

var (
	installCapture = flag.Bool("install-capture", false, "redirect the pod's traffic, prove it, and exit")
	observe        = flag.Bool("observe", false, "block nothing")
	ledgerURL      = flag.String("ledger", "", "ledgerd's `URL`")
	ledgerAddress  = flag.String("ledger-address", "", "a `host:port` to try before looking the URL up")
	replicas       = flag.String("ledger-replicas", "", "a `host:port` that resolves to each of its replicas")
	hostAliases    = flag.String("host-aliases", "", "the pod's host aliases, as `NAME=ADDRESS` with commas between")
	root           = flag.String("root", "/", "the `folder` beneath which the pod's volumes are")
	listen         = flag.String("listen", fmt.Sprint("127.0.0.1:", podenv.ProxyPort), "the `address` of the proxy")
	captured       = flag.Bool("captured", false, "also serve redirected connections")
	healthAddress  = flag.String("health-listen", fmt.Sprint(":", podenv.HealthPort), "the `address` of /readyz")
)

func main() {
	if flag.Parse(); *installCapture {
		serve.Main(redirect)
	} else {
		serve.Main(run)
	}
}

func redirect(_ context.Context, log logr.Logger) error {
	err := installRules()
	switch {
	case err == nil:
		log.Info("Traffic is redirected to the sidecar")
	case *observe:
		log.Error(err, "This pod is not observed")
		return nil
	}
	return err
}

// installRules can run again after the agent has, if all of the pod's containers are restarted.
func installRules() error {
	dns, err := loadDNS()
	if err != nil {
		return err
	}
	config := capture.Config{SidecarID: podenv.SidecarID, Port: podenv.CapturePort, Observe: *observe}
	for _, server := range dns.Servers {
		config.Resolvers = append(config.Resolvers, server.Addr())
	}
	return capture.Install(config)
}

// at returns where one of the pod's files or folders is.
func at(path string) string { return filepath.Join(*root, path) }

func loadDNS() (resolver.Config, error) {
	return resolver.Load(at("/etc/resolv.conf"), at(podenv.StateDir))
}

// newResolver returns nil for an observed pod, whose names must mean what they mean to its agent.
func newResolver() (resolver.Lookup, error) {
	if *observe {
		return nil, nil
	}
	config, err := loadDNS()
	if err != nil {
		return nil, err
	}
	config.Aliases, err = resolver.ParseAliases(*hostAliases)
	if err != nil {
		return nil, err
	}
	return resolver.New(config), nil
}

func run(ctx context.Context, log logr.Logger) error {
	// The bodies that are held are bounded; this keeps their garbage from doubling that.
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(128 << 20)
	}
	// Every pod has a sidecar, so its memory costs more than its time.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(50)
	}
	names, err := newResolver()
	if err != nil {
		return err
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(os.Getenv(podenv.LedgerCAVariable)))
	ledger, err := ledgerclient.New(ledgerclient.Config{
		URL: *ledgerURL, Address: *ledgerAddress, Roots: func() *x509.CertPool { return roots }, TokenFile: filepath.Join(at(podenv.IdentityDir), "token"),
		Replicas: strings.Fields(*replicas), Resolver: names,
	})
	if err != nil {
		return err
	}
	trust, err := sidecar.LoadTrust(at(podenv.StateDir), at(podenv.TrustDir), []byte(os.Getenv(podenv.ExtraRootsVariable)))
	if err == nil && !*observe {
		err = trust.TrustCluster(at(podenv.TrustDir), []byte(os.Getenv(podenv.ClusterCAVariable)))
	}
	if err != nil {
		return err
	}
	listeners, err := listenAll()
	if err != nil {
		return err
	}
	ctx, fail := context.WithCancelCause(ctx)
	config := sidecar.Config{
		Ledger: ledger, Classes: sidecar.WatchClasses(ctx, ledger, log), Trust: trust, Credentials: at(podenv.CredentialsDir),
		Observe: *observe, Forbidden: ledger.Addresses, Resolver: names, Log: log,
	}
	for _, l := range listeners {
		config.Forbidden = append(config.Forbidden, l.Addr().String())
	}
	proxy := sidecar.New(config)
	serve.Go(proxy.Serve, listeners[0], fail)
	serve.Go(serve.HTTP(readiness(config.Classes), log).Serve, listeners[1], fail)
	for _, l := range listeners[2:] {
		serve.Go(proxy.ServeCaptured, l, fail)
	}
	log.Info("Serving", "address", listeners[0].Addr().String(), "observe", *observe)
	err = serve.Wait(ctx)

	grace, cancel := context.WithTimeout(context.Background(), serve.Grace)
	defer cancel()
	return errors.Join(err, proxy.Shutdown(grace))
}

// listenAll returns the listeners of the proxy, of health, and then of captured traffic.
func listenAll() (listeners []net.Listener, _ error) {
	addresses := []string{*listen, *healthAddress}
	if *captured {
		addresses = append(addresses, fmt.Sprint("127.0.0.1:", podenv.CapturePort))
	}
	for _, address := range addresses {
		l, err := net.Listen("tcp", address)
		if err != nil {
			return nil, err
		}
		listeners = append(listeners, l)
	}
	if *captured {
		// A pod without IPv6 has none to capture.
		if l, err := net.Listen("tcp", fmt.Sprint("[::1]:", podenv.CapturePort)); err == nil {
			listeners = append(listeners, l)
		}
	}
	return listeners, nil
}

// readiness waits for the classes, but holds up an observed pod only briefly.
func readiness(classes *sidecar.Classes) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		select {
		case <-classes.Loaded():
		case <-time.After(2 * time.Second):
			if !*observe {
				http.Error(w, "waiting for the ledger", http.StatusServiceUnavailable)
			}
		}
	}
}

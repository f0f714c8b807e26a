// Command sidecar is the proxy between one pod and its tools. The webhook writes its flags.
package main

import (
	"context"
	"crypto/x509"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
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
	flag.Parse()
	if *installCapture {
		serve.Main(redirect)
	} else {
		serve.Main(run)
	}
}

// redirect sends the pod's traffic to the sidecar. If that fails, an observed pod starts all the same.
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

// installRules installs the nftables rules. It can run again after the agent has, if all of the pod's containers are restarted.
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

// podPath returns where one of the pod's files or folders is.
func podPath(path string) string {
	return filepath.Join(*root, path)
}

func loadDNS() (resolver.Config, error) {
	return resolver.Load(podPath("/etc/resolv.conf"), podPath(podenv.StateDir))
}

// newResolver returns a resolver that the agent cannot influence. For an observed pod it returns nil, because there names must
// mean what they mean to the agent.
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

// run serves the pod until ctx ends or a listener fails.
func run(ctx context.Context, log logr.Logger) error {
	tuneGarbageCollector()
	names, err := newResolver()
	if err != nil {
		return err
	}
	ledger, err := newLedgerClient(names)
	if err != nil {
		return err
	}
	trust, err := loadTrust()
	if err != nil {
		return err
	}
	listeners, err := openListeners()
	if err != nil {
		return err
	}

	ctx, fail := context.WithCancelCause(ctx)
	classes := sidecar.WatchClasses(ctx, ledger, log)
	proxy := sidecar.New(sidecar.Config{
		Ledger:      ledger,
		Classes:     classes,
		Trust:       trust,
		Credentials: podPath(podenv.CredentialsDir),
		Observe:     *observe,
		Forbidden:   slices.Concat(ledger.Addresses, listeners.addresses()),
		Resolver:    names,
		Log:         log,
	})
	serve.Go(proxy.Serve, listeners.proxy, fail)
	serve.Go(serve.HTTP(readiness(classes), log).Serve, listeners.health, fail)
	for _, listener := range listeners.captured {
		serve.Go(proxy.ServeCaptured, listener, fail)
	}
	log.Info("Serving", "address", listeners.proxy.Addr().String(), "observe", *observe)
	serveErr := serve.Wait(ctx)

	grace, cancel := context.WithTimeout(context.Background(), serve.Grace)
	defer cancel()
	shutdownErr := proxy.Shutdown(grace)
	return errors.Join(serveErr, shutdownErr)
}

// tuneGarbageCollector keeps the process small, unless the environment has settings of its own.
func tuneGarbageCollector() {
	// The request bodies in memory are bounded. This limit keeps their garbage from doubling that.
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(128 << 20)
	}
	// Every pod has a sidecar, so its memory costs more than its time.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(50)
	}
}

func newLedgerClient(names resolver.Lookup) (*ledgerclient.Client, error) {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(os.Getenv(podenv.LedgerCAVariable)))
	return ledgerclient.New(ledgerclient.Config{
		URL:       *ledgerURL,
		Address:   *ledgerAddress,
		Replicas:  strings.Fields(*replicas),
		Roots:     func() *x509.CertPool { return roots },
		TokenFile: filepath.Join(podPath(podenv.IdentityDir), "token"),
		Resolver:  names,
	})
}

// loadTrust prepares the interception of TLS. Only an enforcing sidecar also intercepts the Kubernetes API.
func loadTrust() (*sidecar.Trust, error) {
	trustDir := podPath(podenv.TrustDir)
	trust, err := sidecar.LoadTrust(podPath(podenv.StateDir), trustDir, []byte(os.Getenv(podenv.ExtraRootsVariable)))
	if err != nil {
		return nil, err
	}
	if *observe {
		return trust, nil
	}
	if err := trust.TrustCluster(trustDir, []byte(os.Getenv(podenv.ClusterCAVariable))); err != nil {
		return nil, err
	}
	return trust, nil
}

// readiness answers once the classes have arrived. An observed pod is held up only briefly, and is then ready without them.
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

package cli

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	_ "k8s.io/client-go/plugin/pkg/client/auth/oidc" // as kubectl has it
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
	"sigs.k8s.io/controller-runtime/pkg/client"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/ledgerclient"
)

// target is a cluster, or the admin address of irbudget local.
type target struct {
	admin     string
	all       bool
	rules     *clientcmd.ClientConfigLoadingRules
	overrides clientcmd.ConfigOverrides
	// sidecarImage is known once the ledger of a cluster has been reached.
	sidecarImage string
}

// operator is the part of ledgerd that people call.
type operator interface {
	ledgerv1connect.OperatorServiceClient
	ledgerv1connect.AuditServiceClient
	ledgerv1connect.MaintenanceServiceClient
}

func (t *target) flags(cmd *cobra.Command) {
	t.rules = clientcmd.NewDefaultClientConfigLoadingRules()
	flags := cmd.Flags()
	flags.StringVar(&t.admin, "admin", "", "the admin address of irbudget local, in place of a cluster")
	flags.StringVar(&t.rules.ExplicitPath, "kubeconfig", "", "the kubeconfig file")
	standard := pflag.NewFlagSet("", pflag.ContinueOnError)
	names := clientcmd.RecommendedConfigOverrideFlags("")
	names.ClusterOverrideFlags.APIServer.ShortName = "s"
	clientcmd.BindOverrideFlags(&t.overrides, standard, names)
	standard.VisitAll(func(f *pflag.Flag) {
		// The help shows only the usual flags of kubectl.
		f.Hidden = f.Name != "namespace" && f.Name != "context" && f.Name != "as"
		// The verb's own names and shorthands take precedence.
		if flags.ShorthandLookup(f.Shorthand) != nil {
			f.Shorthand = ""
		}
		if flags.Lookup(f.Name) == nil {
			flags.AddFlag(f)
		}
	})
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("namespace", t.complete(namespaceNames)))
}

func (t *target) allFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVarP(&t.all, "all-namespaces", "A", false, "every namespace that you may read")
}

// scope is a namespace, or empty for all. A local ledger with several gives all by default.
func (t *target) scope(ctx context.Context) (string, error) {
	if t.all {
		return "", nil
	}
	namespace, err := t.namespace(ctx)
	if t.admin != "" && errors.As(err, new(usageError)) {
		return "", nil
	}
	return namespace, err
}

func (t *target) config() clientcmd.ClientConfig {
	return clientcmd.NewNonInteractiveDeferredLoadingClientConfig(t.rules, &t.overrides)
}

// namespace is -n, or else the kubeconfig's, or else the only one that a local ledger has.
func (t *target) namespace(ctx context.Context) (string, error) {
	given := t.overrides.Context.Namespace
	if given != "" {
		return given, nil
	}
	if t.admin == "" {
		namespace, _, err := t.config().Namespace()
		return namespace, noCluster(err)
	}
	ledger, err := t.local()
	if err != nil {
		return "", err
	}
	resp, err := ledger.GetLedger(ctx, &ledgerv1.GetLedgerRequest{})
	if err != nil {
		return "", explained(err)
	}
	if len(resp.Tenants) != 1 {
		return "", usage("give -n with one of the namespaces %v", resp.Tenants)
	}
	return resp.Tenants[0], nil
}

// noCluster turns the error for a missing kubeconfig into advice.
func noCluster(err error) error {
	if clientcmd.IsEmptyConfig(err) {
		return usage("there is no kubeconfig; give --kubeconfig, or --admin for irbudget local")
	}
	return err
}

func (t *target) local() (*ledgerclient.Client, error) {
	address := strings.TrimPrefix(t.admin, "http://")
	if strings.HasPrefix(address, ":") {
		address = "127.0.0.1" + address
	}
	return ledgerclient.New(ledgerclient.Config{URL: "http://" + address})
}

func (t *target) cluster() (client.Client, *rest.Config, error) {
	config, err := t.config().ClientConfig()
	if err != nil {
		return nil, nil, noCluster(err)
	}
	scheme := runtime.NewScheme()
	if err := errors.Join(v1alpha1.AddToScheme(scheme), corev1.AddToScheme(scheme)); err != nil {
		return nil, nil, err
	}
	config.WarningHandler = rest.NoWarnings{}
	c, err := client.New(config, client.Options{Scheme: scheme})
	return c, config, err
}

// operator reaches a cluster's ledger through its API server, as the kubeconfig's user.
func (t *target) operator(ctx context.Context) (operator, error) {
	if t.admin != "" {
		return t.local()
	}
	c, config, err := t.cluster()
	if err != nil {
		return nil, err
	}
	transport, errTransport := rest.TransportFor(config)
	server, _, err := rest.DefaultServerUrlFor(config)
	if err := cmp.Or(errTransport, err); err != nil {
		return nil, err
	}
	tickets := &ticketTransport{client: c, next: transport}
	issued, err := tickets.current(ctx, false)
	if err != nil {
		return nil, err
	}
	proxy := server.JoinPath("api/v1/namespaces", issued.LedgerNamespace, "services/https:irbudget-ledger:operators/proxy")
	t.sidecarImage = issued.SidecarImage
	// A backup or a repair takes as long as it takes, unless --request-timeout says otherwise.
	untimed := &http.Client{Transport: tickets, Timeout: config.Timeout}
	timed := &http.Client{Transport: tickets, Timeout: cmp.Or(config.Timeout, time.Minute)}
	return proxiedLedger{
		OperatorServiceClient:    ledgerv1connect.NewOperatorServiceClient(untimed, proxy.String()),
		AuditServiceClient:       ledgerv1connect.NewAuditServiceClient(timed, proxy.String()),
		MaintenanceServiceClient: ledgerv1connect.NewMaintenanceServiceClient(timed, proxy.String()),
		repairs:                  ledgerv1connect.NewMaintenanceServiceClient(untimed, proxy.String()),
	}, nil
}

// proxiedLedger is a cluster's ledger, behind its API server.
type proxiedLedger struct {
	ledgerv1connect.OperatorServiceClient
	ledgerv1connect.AuditServiceClient
	ledgerv1connect.MaintenanceServiceClient
	repairs ledgerv1connect.MaintenanceServiceClient
}

// Repair has no default timeout, because a recount replays the tenant's journal.
func (l proxiedLedger) Repair(ctx context.Context, req *ledgerv1.RepairRequest) (*ledgerv1.RepairResponse, error) {
	return l.repairs.Repair(ctx, req)
}

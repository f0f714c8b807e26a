package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	_ "k8s.io/client-go/plugin/pkg/client/auth/oidc" // as kubectl has it
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
	"sigs.k8s.io/controller-runtime/pkg/client"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/ticket"
)

// target is a cluster, or the admin address of irbudget local.
type target struct {
	admin     string
	rules     *clientcmd.ClientConfigLoadingRules
	overrides clientcmd.ConfigOverrides
}

func (t *target) flags(cmd *cobra.Command) {
	t.rules = clientcmd.NewDefaultClientConfigLoadingRules()
	flags := cmd.Flags()
	flags.StringVar(&t.admin, "admin", "", "the admin address of irbudget local, in place of a cluster")
	flags.StringVar(&t.rules.ExplicitPath, "kubeconfig", "", "the kubeconfig file")
	flags.StringVar(&t.overrides.CurrentContext, "context", "", "the kubeconfig context")
	flags.StringVarP(&t.overrides.Context.Namespace, "namespace", "n", "", "the namespace")
	flags.StringVar(&t.overrides.AuthInfo.Impersonate, "as", "", "a user to impersonate")
	flags.StringArrayVar(&t.overrides.AuthInfo.ImpersonateGroups, "as-group", nil, "a group to impersonate; may repeat")
}

func (t *target) config() clientcmd.ClientConfig {
	return clientcmd.NewNonInteractiveDeferredLoadingClientConfig(t.rules, &t.overrides)
}

// namespace is -n, or else the kubeconfig's, or else the only one that a local ledger has.
func (t *target) namespace(ctx context.Context) (string, error) {
	if given := t.overrides.Context.Namespace; given != "" {
		return given, nil
	} else if t.admin == "" {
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
	} else if len(resp.Tenants) != 1 {
		return "", usage("give -n with one of the namespaces %v", resp.Tenants)
	}
	return resp.Tenants[0], nil
}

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
	if err := v1alpha1.AddToScheme(scheme); err != nil {
		return nil, nil, err
	}
	config.WarningHandler = rest.NoWarnings{}
	c, err := client.New(config, client.Options{Scheme: scheme})
	return c, config, err
}

// operator reaches a cluster's ledger through its API server, as the kubeconfig's user.
func (t *target) operator(ctx context.Context) (ledgerv1connect.OperatorServiceClient, error) {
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
	holder := &ticketHolder{client: c, next: transport}
	issued, err := holder.current(ctx, false)
	if err != nil {
		return nil, err
	}
	proxy := server.JoinPath("api/v1/namespaces", issued.LedgerNamespace, "services/https:irbudget-ledger:operators/proxy")
	return ledgerv1connect.NewOperatorServiceClient(&http.Client{Transport: holder}, proxy.String()), nil
}

// ticketHolder adds a fresh ticket to each request.
type ticketHolder struct {
	client client.Client
	next   http.RoundTripper

	mu     sync.Mutex
	ticket *v1alpha1.LedgerTicket
}

func (h *ticketHolder) current(ctx context.Context, renew bool) (*v1alpha1.LedgerTicket, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.ticket == nil || renew {
		fresh := &v1alpha1.LedgerTicket{ObjectMeta: metav1.ObjectMeta{Name: "ticket"}}
		if err := h.client.Create(ctx, fresh, client.DryRunAll); err != nil {
			return nil, fmt.Errorf("asking the cluster for a ledger ticket (is irbudget installed?): %w", err)
		}
		h.ticket = fresh
	}
	return h.ticket, nil
}

// RoundTrip renews a ticket that has expired, and waits out a certificate's rotation, which changes its key.
func (h *ticketHolder) RoundTrip(req *http.Request) (*http.Response, error) {
	for attempt := 0; ; attempt++ {
		issued, err := h.current(req.Context(), attempt > 0)
		if err != nil {
			return nil, err
		}
		signed := req.Clone(req.Context())
		signed.Header.Set(ticket.Header, "Bearer "+issued.Ticket)
		if attempt > 0 {
			if signed.Body, err = req.GetBody(); err != nil {
				return nil, err
			}
		}
		resp, err := h.next.RoundTrip(signed)
		if err != nil || resp.StatusCode != http.StatusUnauthorized || attempt == 4 || req.GetBody == nil {
			return resp, err
		}
		_ = resp.Body.Close()
		time.Sleep(time.Duration(attempt) * time.Second)
	}
}

// explained drops the RPC code, which means nothing to a person.
func explained(err error) error {
	if rpc, ok := errors.AsType[*connect.Error](err); ok && connect.IsWireError(err) {
		return errors.New(rpc.Message())
	} else if ok {
		return fmt.Errorf("cannot reach the ledger: %s", rpc.Message())
	}
	return err
}

package envtest_test

import (
	"crypto/x509"
	"fmt"
	"path/filepath"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/testenv"
)

func (c *cluster) ledgerAs(token string) *ledgerclient.Client {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(c.ca)
	config := ledgerclient.Config{URL: "https://" + c.ledgerAddress, Roots: func() *x509.CertPool { return roots }}
	if token != "" {
		config.TokenFile = writeFile(c.T, filepath.Join(c.TempDir(), "token"), token)
	}
	ledger, err := ledgerclient.New(config)
	testenv.Check(c, err)
	return ledger
}

func tokensDecideWhoSpends(c *cluster, namespace string) {
	const audience = v1alpha1.TokenAudience
	c.Apply(testenv.Namespace("ungoverned", "") + testenv.Budget(namespace, "top", "selector: {serviceAccounts: [owner]}, "+usd("10")))
	c.Await("Enforcing", "get", "riskbudgets", "-n", namespace)
	claimed := &ledgerv1.Agent{Namespace: namespace, ServiceAccount: "owner"}
	reserve := &ledgerv1.ReserveRequest{Id: "1", Agent: claimed, Effects: []*ledgerv1.Effect{{Valuations: []*ledgerv1.Valuation{
		{Class: "pay", Values: []*ledgerv1.Quantity{{Unit: "USD", Amount: "3"}}},
	}}}}
	owner := c.ledgerAs(c.podToken(namespace, "owner", audience))
	manager := c.ledgerAs(c.managerToken())
	strangers := map[string]struct {
		token string
		code  connect.Code
	}{
		"no token":                {"", connect.CodeUnauthenticated},
		"a made-up token":         {"made.up.token", connect.CodeUnauthenticated},
		"another audience":        {c.podToken(namespace, "owner", "other"), connect.CodeUnauthenticated},
		"no pod":                  {c.Do("create", "token", "owner", "-n", namespace, "--audience", audience), connect.CodePermissionDenied},
		"an ungoverned namespace": {c.podToken("ungoverned", "owner", audience), connect.CodePermissionDenied},
		"the manager":             {c.managerToken(), connect.CodePermissionDenied},
	}
	neighbour := c.ledgerAs(c.podToken(namespace, "neighbour", audience))
	twin := c.ledgerAs(c.podToken(namespace, "owner", audience))

	if resp, err := owner.Reserve(c.Context(), reserve); !resp.GetAdmitted() {
		c.Fatalf("the owner got %v, %v", resp, err)
	}
	for name, stranger := range strangers {
		ledger := c.ledgerAs(stranger.token)
		_, errReserve := ledger.Reserve(c.Context(), reserve)
		_, errCancel := ledger.Cancel(c.Context(), &ledgerv1.CancelRequest{Id: "1", Agent: claimed})
		if connect.CodeOf(errReserve) != stranger.code || connect.CodeOf(errCancel) != stranger.code {
			c.Errorf("%s: %v; %v", name, errReserve, errCancel)
		}
	}
	// A governed pod is only ever itself, whatever it claims.
	if resp, err := neighbour.Reserve(c.Context(), reserve); resp.GetDenial().GetCode() != "NoBudget" {
		c.Errorf("another pod, claiming to be the owner, got %v, %v", resp, err)
	}
	for _, other := range []*ledgerclient.Client{neighbour, twin} {
		_, err := other.Cancel(c.Context(), &ledgerv1.CancelRequest{Id: "1", Agent: claimed})
		testenv.Check(c, err)
	}
	_, errPolicy := owner.SyncClasses(c.Context(), &ledgerv1.SyncClassesRequest{})
	_, errStatus := owner.GetTenant(c.Context(), &ledgerv1.GetTenantRequest{Tenant: namespace})
	if connect.CodeOf(errPolicy) != connect.CodePermissionDenied || connect.CodeOf(errStatus) != connect.CodePermissionDenied {
		c.Errorf("a pod called the manager's services: %v; %v", errPolicy, errStatus)
	}
	_, err := owner.Confirm(c.Context(), &ledgerv1.ConfirmRequest{Id: "1"})
	testenv.Check(c, err)
	testenv.AwaitSettled(c, manager, namespace, "3")

	c.Do("label", "namespace", namespace, v1alpha1.LabelGovern+"-")
	testenv.Eventually(c, func() error {
		if _, err := owner.Reserve(c.Context(), reserve); connect.CodeOf(err) != connect.CodePermissionDenied {
			return fmt.Errorf("with the label gone: %w", err)
		}
		return nil
	})
}

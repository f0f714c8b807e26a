// Package envtest_test runs the built manager, ledgerd and sidecars against a
// real API server, and drives them with the real kubectl. No kubelet runs, so a
// sidecar is a process that holds its pod's token.
package envtest_test

import (
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/go-logr/logr"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/envtest"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/certs"
	"irbudget.dev/irbudget/internal/podenv"
	"irbudget.dev/irbudget/internal/testenv"
)

const system = "irbudget-system"

// cluster is an API server with irbudget running beside it.
type cluster struct {
	testenv.Kubectl
	// suite outlives the subtests, and so do the processes that it starts.
	suite         *testing.T
	env           *envtest.Environment
	notifications *inbox
	root, bin     string
	managerConfig string
	ledgerAddress string
	ca            []byte
	*daemons
}

// daemons is the state that the subtests' copies of a cluster share, since any of them may restart a process.
type daemons struct {
	data, dsn        string
	ledgerd, manager *testenv.Process
}

func startCluster(t *testing.T) *cluster {
	assets := os.Getenv("KUBEBUILDER_ASSETS")
	if assets == "" {
		testenv.Missing(t, "KUBEBUILDER_ASSETS to name a folder with kube-apiserver, etcd and kubectl; `make test` builds them")
	}
	ctrl.SetLogger(logr.Discard())
	c := &cluster{
		suite:         t,
		root:          testenv.Root(t),
		bin:           testenv.Build(t, "manager", "ledgerd", "sidecar", "irbudget"),
		ledgerAddress: testenv.FreeAddress(t),
		daemons:       &daemons{data: t.TempDir()},
	}
	env := &envtest.Environment{
		UseExistingCluster:    new(false),
		CRDDirectoryPaths:     []string{filepath.Join(c.root, "config/crd/bases")},
		ErrorIfCRDPathMissing: true,
		WebhookInstallOptions: envtest.WebhookInstallOptions{Paths: []string{filepath.Join(c.root, "config/webhook/manifests.yaml")}},
	}
	env.ControlPlane.GetAPIServer().StartTimeout = testenv.Timeout
	_, err := env.Start()
	testenv.Check(t, err)
	t.Cleanup(func() { testenv.Check(t, env.Stop()) })
	c.env = env
	c.notifications = newInbox(t)
	admin := kubeconfig(t, env, envtest.User{Name: "admin", Groups: []string{"system:masters"}})
	c.Kubectl = testenv.Kubectl{T: t, Command: []string{filepath.Join(assets, "kubectl"), "--kubeconfig", admin, "--cache-dir", t.TempDir()}}

	// Each process has only its shipped role, so a missing permission fails here.
	c.Apply(testenv.Namespace(system, ""))
	c.Do("apply", "-f", filepath.Join(c.root, "config/rbac/rbac.yaml"))
	account := "system:serviceaccount:" + system + ":irbudget-"
	c.managerConfig = kubeconfig(t, env, envtest.User{Name: account + "manager"})

	// The test issues the certificate, as cert-manager would.
	hooks := env.WebhookInstallOptions
	ca, cert, key := testenv.Certificate(t, hooks.LocalServingHost, "localhost", "irbudget-ledger."+system+".svc")
	c.ca = ca
	c.Apply(testenv.Secret(system, certs.ServingSecret, map[string][]byte{"ca.crt": ca, "tls.crt": cert, "tls.key": key}))
	testenv.Start(t, filepath.Join(c.bin, "manager"),
		"--kubeconfig", kubeconfig(t, env, envtest.User{Name: account + "webhook"}),
		"--health-listen", "0",
		"--webhook-listen", net.JoinHostPort(hooks.LocalServingHost, strconv.Itoa(hooks.LocalServingPort)),
		"--certificate-lifetime", "0",
		"--sidecar-image", "irbudget:test",
	)
	testenv.Eventually(t, func() error {
		_, err := c.Try(testenv.Payments, "apply", "-f", "-")
		return err
	})
	c.startLedger()
	c.startManager()
	return c
}

func writeFile(t *testing.T, path, content string) string {
	testenv.Check(t, os.MkdirAll(filepath.Dir(path), 0o700))
	testenv.Check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func kubeconfig(t *testing.T, env *envtest.Environment, who envtest.User) string {
	user, err := env.AddUser(who, nil)
	testenv.Check(t, err)
	content, err := user.KubeConfig()
	testenv.Check(t, err)
	return writeFile(t, filepath.Join(t.TempDir(), "kubeconfig"), string(content))
}

func (c *cluster) startLedger() {
	cmd := exec.Command(filepath.Join(c.bin, "ledgerd"),
		"--kubeconfig", c.managerConfig,
		"--data", c.data,
		"--listen", c.ledgerAddress,
		"--operator-listen", "127.0.0.1:0",
		"--reservation-timeout", "10s",
	)
	cmd.Env = []string{"IRBUDGET_POSTGRES_DSN=" + c.dsn}
	c.ledgerd = testenv.StartCommand(c.suite, cmd)
	c.ledgerd.Await(c, `"Serving"`)
}

func (c *cluster) managerToken() string {
	return c.Do("create", "token", "irbudget-manager", "-n", system, "--audience", v1alpha1.TokenAudience)
}

func (c *cluster) startManager() {
	tokenFile := writeFile(c.suite, filepath.Join(c.suite.TempDir(), "token"), c.managerToken())
	cmd := exec.Command(filepath.Join(c.bin, "manager"),
		"--kubeconfig", c.managerConfig, "--health-listen", "0", "--ledger", c.ledgerAddress, "--token-file", tokenFile)
	cmd.Env = []string{"IRBUDGET_NOTIFY_URL=" + c.notifications.url, "IRBUDGET_NOTIFY_KEY=" + notificationKey}
	c.manager = testenv.StartCommand(c.suite, cmd)
}

// podToken makes a pod, and returns the token that a kubelet would give it.
func (c *cluster) podToken(namespace, account, audience string) string {
	pod := account + "-" + strings.ToLower(rand.Text()[:5])
	c.Apply("---\n{apiVersion: v1, kind: ServiceAccount, metadata: {namespace: " + namespace + ", name: " + account + "}}\n" +
		testenv.Pod(namespace, pod, "serviceAccountName: "+account+", containers: [{name: agent, image: agent}]"))
	return c.Do("create", "token", account, "-n", namespace, "--audience", audience, "--bound-object-kind", "Pod", "--bound-object-name", pod)
}

func (c *cluster) startSidecar(namespace, account string) (testenv.Agent, *testenv.Process) {
	root := c.TempDir()
	writeFile(c.T, filepath.Join(root, podenv.IdentityDir, "token"), c.podToken(namespace, account, v1alpha1.TokenAudience))
	cmd := exec.Command(filepath.Join(c.bin, "sidecar"), "--root", root, "--listen", "127.0.0.1:0", "--health-listen", "127.0.0.1:0",
		"--ledger", "https://localhost:1", "--ledger-address", c.ledgerAddress)
	cmd.Env = []string{podenv.LedgerCAVariable + "=" + string(c.ca)}
	p := testenv.StartCommand(c, cmd)
	p.Await(c, "Classes loaded")
	return testenv.NewAgent(c, p.Await(c, `"address":"([^"]+)"`)[1]), p
}

// awaitFields waits until a JSONPath template, applied to an object, gives text that matches the pattern. It returns the submatches.
func (c *cluster) awaitFields(pattern, namespace, object, template string) []string {
	c.Helper()
	return c.Await(pattern, "get", object, "-n", namespace, "-o", "jsonpath="+template)
}

// awaitReply waits until a payment gets this code, or succeeds if it is empty.
func (c *cluster) awaitReply(agent testenv.Agent, target, amount, code string) {
	c.Helper()
	testenv.Eventually(c, func() error {
		if reply := agent.Pay(target, amount); reply.Error["code"] != code || reply.Status == 0 {
			return fmt.Errorf("got %d %s, want %q", reply.Status, reply.Body, code)
		}
		return nil
	})
}

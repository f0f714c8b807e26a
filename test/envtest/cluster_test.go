// Package envtest_test runs the built manager, ledgerd and sidecars against a
// real API server, and drives them with the real kubectl.
package envtest_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/go-logr/logr"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/envtest"

	"irbudget.dev/irbudget/internal/rig"
)

// cluster is an API server with irbudget running beside it.
type cluster struct {
	*testing.T
	// suite outlives the subtests, and so do the processes that it starts.
	suite                      *testing.T
	root, bin                  string
	adminConfig, managerConfig string
	ledgerAddress              string
	*daemons
}

type daemons struct {
	data             string
	ledgerd, manager *rig.Process
}

func startCluster(t *testing.T) *cluster {
	if os.Getenv("KUBEBUILDER_ASSETS") == "" {
		rig.Missing(t, "KUBEBUILDER_ASSETS to name a folder with kube-apiserver, etcd and kubectl; `make test` builds them")
	}
	ctrl.SetLogger(logr.Discard())
	c := &cluster{T: t, suite: t, root: rig.Root(t), bin: rig.Build(t, "manager", "ledgerd", "sidecar"), ledgerAddress: rig.FreeAddress(t), daemons: &daemons{data: t.TempDir()}}
	env := &envtest.Environment{
		UseExistingCluster:    new(false),
		CRDDirectoryPaths:     []string{filepath.Join(c.root, "config/crd/bases")},
		ErrorIfCRDPathMissing: true,
		WebhookInstallOptions: envtest.WebhookInstallOptions{Paths: []string{filepath.Join(c.root, "config/webhook/manifests.yaml")}},
	}
	env.ControlPlane.GetAPIServer().StartTimeout = rig.Patience
	_, err := env.Start()
	rig.Check(t, err)
	t.Cleanup(func() { rig.Check(t, env.Stop()) })
	c.adminConfig = kubeconfig(t, env, envtest.User{Name: "admin", Groups: []string{"system:masters"}})

	// The manager has only the generated role, so a missing permission fails here.
	c.managerConfig = kubeconfig(t, env, envtest.User{Name: "manager"})
	c.kubectl("apply", "-f", filepath.Join(c.root, "config/rbac/role.yaml"))
	c.kubectl("create", "clusterrolebinding", "manager", "--clusterrole=irbudget-manager", "--user=manager")

	hooks := env.WebhookInstallOptions
	port := strconv.Itoa(hooks.LocalServingPort)
	rig.Start(t, filepath.Join(c.bin, "manager"), "--kubeconfig", c.managerConfig, "--health-listen", "0",
		"--webhook-cert-dir", hooks.LocalServingCertDir, "--webhook-host", hooks.LocalServingHost, "--webhook-port", port)
	rig.Eventually(t, func() error {
		conn, err := net.Dial("tcp", net.JoinHostPort(hooks.LocalServingHost, port))
		if err != nil {
			return err
		}
		return conn.Close()
	})
	c.startLedger()
	c.startManager()
	return c
}

func kubeconfig(t *testing.T, env *envtest.Environment, who envtest.User) string {
	user, err := env.AddUser(who, nil)
	rig.Check(t, err)
	content, err := user.KubeConfig()
	rig.Check(t, err)
	path := filepath.Join(t.TempDir(), "kubeconfig")
	rig.Check(t, os.WriteFile(path, content, 0o600))
	return path
}

func (c *cluster) startLedger() {
	c.ledgerd = rig.Start(c.suite, filepath.Join(c.bin, "ledgerd"), "--data", c.data, "--listen", c.ledgerAddress, "--reservation-timeout", "10s")
	c.ledgerd.Await(c, `"Serving"`)
}

func (c *cluster) startManager() {
	c.manager = rig.Start(c.suite, filepath.Join(c.bin, "manager"), "--kubeconfig", c.managerConfig, "--health-listen", "0", "--ledger", "http://"+c.ledgerAddress)
}

func (c *cluster) startSidecar(namespace, account string) (rig.Agent, *rig.Process) {
	p := rig.Start(c, filepath.Join(c.bin, "sidecar"), "--ledger", "http://"+c.ledgerAddress, "--listen", "127.0.0.1:0", "--agent", namespace+"/"+account)
	p.Await(c, "Classes loaded")
	return rig.NewAgent(c, p.Await(c, `"address":"([^"]+)"`)[1]), p
}

func (c *cluster) try(stdin string, args ...string) (string, error) {
	cmd := exec.Command(filepath.Join(os.Getenv("KUBEBUILDER_ASSETS"), "kubectl"),
		append([]string{"--kubeconfig", c.adminConfig, "--cache-dir", filepath.Dir(c.adminConfig)}, args...)...)
	cmd.Stdin = strings.NewReader(stdin)
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("kubectl %s: %w\n%s", strings.Join(args, " "), err, out)
	}
	return string(out), err
}

func (c *cluster) kubectl(args ...string) string {
	c.Helper()
	out, err := c.try("", args...)
	rig.Check(c, err)
	return out
}

func (c *cluster) apply(yaml string) string {
	c.Helper()
	out, err := c.try(yaml, "apply", "-f", "-")
	rig.Check(c, err)
	return out
}

// await waits until `kubectl get` prints a match, and returns the submatches.
func (c *cluster) await(pattern string, args ...string) (match []string) {
	c.Helper()
	rig.Eventually(c, func() error {
		out, err := c.try("", append([]string{"get"}, args...)...)
		if match = regexp.MustCompile(pattern).FindStringSubmatch(out); err == nil && match == nil {
			err = fmt.Errorf("%s does not match\n%s", pattern, out)
		}
		return err
	})
	return match
}

// awaitReply waits until a payment gets this code, or succeeds if it is empty.
func (c *cluster) awaitReply(agent rig.Agent, target, amount, code string) {
	c.Helper()
	rig.Eventually(c, func() error {
		if reply := agent.Pay(target, amount); reply.Error["code"] != code || reply.Status == 0 {
			return fmt.Errorf("got %d %s, want %q", reply.Status, reply.Body, code)
		}
		return nil
	})
}

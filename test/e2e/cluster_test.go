// Package e2e_test installs the chart with Helm, and tests real pods. It
// uninstalls irbudget and discards its ledger, so give it a cluster of its own.
package e2e_test

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

const (
	system = "irbudget-system"
	bank   = "bank.tools.svc.cluster.local"
	model  = "model.tools.svc.cluster.local"
	payURL = "https://" + bank + "/pay"
)

var classes = testenv.Class("e2e-pay", `reversibility: Irreversible, charges: [{unit: USD, value: args.amount}],
  credential: {key: bank, prefix: "Bearer "},
  receipt: {id: "'paid-' + string(args.amount)"},
  match: [{http: {hosts: ["`+bank+`:443"], methods: [POST], path: /pay}}]`) +
	testenv.Class("e2e-read", `reversibility: ReadOnly,
  match: [{http: {hosts: ["`+bank+`:443"], methods: [GET]}}, {tls: {hosts: ["`+model+`:443"]}}]`) +
	testenv.Class("e2e-queue", `reversibility: Irreversible, charges: [{unit: USD, value: 4}],
  match: [{tcp: {hosts: ["`+model+`:6379"]}}]`)

type cluster struct {
	testenv.Kubectl
	// namespace is the scenario's own, and rootsFile verifies the tools.
	namespace, rootsFile, cli string
}

func TestEndToEnd(t *testing.T) {
	load := strings.Fields(os.Getenv("E2E_LOAD"))
	if len(load) == 0 {
		testenv.Missing(t, "a node; `make e2e` starts one and runs it")
	}
	loadImages(t, load)
	suite := &cluster{Kubectl: testenv.Kubectl{T: t, Command: []string{"kubectl"}}, rootsFile: filepath.Join(t.TempDir(), "roots.pem")}
	suite.cli = filepath.Join(testenv.Build(t, "irbudget"), "irbudget")
	suite.startTools()
	suite.install()

	classified := false
	// The later scenarios disturb the install.
	for _, scenario := range []struct {
		namespace, labels string
		run               func(*cluster)
	}{
		{"tutorial", "", tutorialWorksAsWritten},
		{"fleet", "irbudget.dev/govern: enabled", podsStopAtTheSharedLimit},
		{"clients", "irbudget.dev/govern: enabled", unmodifiedClientsWork},
		{"escapes", "irbudget.dev/govern: enabled", nothingGetsRound},
		{"rewrites", "irbudget.dev/govern: enabled", rewrittenFilesChangeNothing},
		{"forgery", "irbudget.dev/govern: enabled", dnsRepliesCannotBeForged},
		{"objects", "irbudget.dev/govern: enabled", namespaceObjectsChangeNothing},
		{"volumes", "irbudget.dev/govern: enabled", nodeConnectsForNoVolume},
		{"labels", "irbudget.dev/govern: enabled", statusCannotMoveAPod},
		{"inbound", "irbudget.dev/govern: enabled", inboundTrafficIsUntouched},
		{"jobs", "irbudget.dev/govern: enabled", jobsAndInitContainersAreCharged},
		{"restricted", "irbudget.dev/govern: enabled, pod-security.kubernetes.io/enforce: restricted", restrictedPodsUseProxyCapture},
		{"observed", "irbudget.dev/govern: observe", observedFleetKeepsWorking},
		{"kubernetes", "irbudget.dev/govern: enabled", kubernetesAPIIsPriced},
		{"operators", "irbudget.dev/govern: enabled", peopleUseTheirOwnRights},
		{"readers", "irbudget.dev/govern: enabled", peopleSeeOnlyTheirNamespaces},
		{"doctor", "", doctorFindsUngovernedAndStalePods},
		{"roles", "", editRoleCannotChangeBudgets},
		{"webhook-down", "irbudget.dev/govern: enabled", onlyGovernedPodsWaitForTheWebhook},
		{"upgrade", "irbudget.dev/govern: enabled", injectionSurvivesUpgradeAndRotation},
		{"values", "irbudget.dev/govern: enabled", optionalValuesTakeEffect},
		{"allowances", "irbudget.dev/govern: enabled", operatorsCanAllowDNSAndVolumes},
		{"signed", "", onlySignedClassesAreUsed},
		{"uninstall", "irbudget.dev/govern: enabled", uninstallKeepsEverything},
		{"lost-volume", "irbudget.dev/govern: enabled", lostVolumeDoesNotRefill},
		{"restore", "irbudget.dev/govern: enabled", backupIsRestoredOnTheVolume},
		{"replicas", "irbudget.dev/govern: enabled", replicasOutliveEachOther},
	} {
		t.Run(scenario.namespace, func(t *testing.T) {
			c := *suite
			c.T = t
			c.namespace = "e2e-" + scenario.namespace
			c.Apply(testenv.Namespace(c.namespace, scenario.labels))
			c.Await("default", "get", "serviceaccounts", "-n", c.namespace)
			defer c.tidy()
			// The tutorial starts from nothing.
			if scenario.namespace != "tutorial" && !classified {
				c.Apply(classes)
				classified = true
			}
			scenario.run(&c)
		})
	}
}

// tidy deletes the scenario's namespace. After a failure, it first logs what was in it.
func (c *cluster) tidy() {
	if c.Failed() {
		for _, args := range [][]string{{"get", "pods,riskbudgets,events"}, {"logs", "-l", "app", "--all-containers", "--prefix"}} {
			out, _ := c.Try("", c.in(args...)...)
			c.Log(out[max(0, len(out)-2000):])
		}
	}
	c.Do("delete", "namespace", c.namespace, "--wait=false")
}

// in puts the scenario's namespace in front of kubectl's arguments.
func (c *cluster) in(args ...string) []string { return append([]string{"-n", c.namespace}, args...) }

// install installs or upgrades the chart. Each setting is a value for --set, or a whole flag of helm.
func (c *cluster) install(settings ...string) {
	c.Helper()
	args := []string{
		"upgrade", "--install", "irbudget", "charts/irbudget", "-n", system, "--create-namespace", "--wait", "--reset-values",
		"--set", "image.tag=e2e", "--set-file", "sidecar.extraRoots=" + c.rootsFile,
	}
	for _, s := range settings {
		if strings.HasPrefix(s, "--") {
			args = append(args, s)
		} else {
			args = append(args, "--set", s)
		}
	}
	output(c.T, "helm", args...)
	// The Service's rules may trail its pods.
	testenv.Eventually(c, func() error {
		_, err := c.Try(testenv.Budget(system, "probe", ""), "create", "--dry-run=server", "-f", "-")
		return err
	})
}

// awaitOldPodsGone waits until an upgrade has left only the manager and the two webhook replicas.
func (c *cluster) awaitOldPodsGone() {
	c.Helper()
	c.Await(`^(pod/\S+\n){3}$`, "get", "pods", "-n", system, "-o", "name")
}

func (c *cluster) startTools() {
	ca, cert, key := testenv.Certificate(c, bank, model)
	testenv.Check(c, os.WriteFile(c.rootsFile, ca, 0o600))
	c.Apply(testenv.Namespace("tools", "") + testenv.Secret("tools", "tls", map[string][]byte{"tls.crt": cert, "tls.key": key}))
	c.Await("default", "get", "serviceaccounts", "-n", "tools")
	for _, name := range []string{"bank", "model"} {
		c.Apply(testenv.Pod("tools", name, toolSpec) + service("tools", name))
	}
	c.Do("wait", "--for=condition=Ready", "pods", "--all", "-n", "tools", "--timeout=120s")
}

const toolSpec = `volumes: [{name: tls, secret: {secretName: tls}}], containers: [{name: tool, image: ` + probeImage + `, args: [tool],
  volumeMounts: [{name: tls, mountPath: /tls}], readinessProbe: {httpGet: {path: /count, port: 8080}, periodSeconds: 1}}]`

func service(namespace, name string) string {
	return "---\n{apiVersion: v1, kind: Service, metadata: {namespace: " + namespace + ", name: " + name + `},
  spec: {selector: {app: ` + name + `}, ipFamilyPolicy: PreferDualStack,
  ports: [{name: https, port: 443, targetPort: 8443}, {name: http, port: 8080}, {name: queue, port: 6379},
    {name: http-on-dns-port, port: 53, targetPort: 8080}, {name: udp, port: 8443, protocol: UDP}]}}` + "\n"
}

// effects counts what has reached the bank.
func (c *cluster) effects() int {
	c.Helper()
	out := strings.Fields(c.Do("exec", "-n", "tools", "bank", "--", "/probe", "http", "1", "GET", "http://127.0.0.1:8080/count"))
	n, err := strconv.Atoi(out[len(out)-1])
	testenv.Check(c, err)
	return n
}

func (c *cluster) budget(limit string) {
	c.Apply(testenv.Budget(c.namespace, "top", testenv.USD(limit)))
	c.Do(c.in("wait", "--for=condition=Ready", "riskbudget/top", "--timeout=90s")...)
}

// awaitCommitted waits until the top budget has this much committed, and nothing reserved.
func (c *cluster) awaitCommitted(dollars string) {
	c.Helper()
	const balance = "jsonpath={.status.limits[0].reserved} {.status.limits[0].committed}"
	c.Await("^0 "+dollars+"$", c.in("get", "riskbudget/top", "-o", balance)...)
}

func agentSpec(image string) string { return "containers: [{name: agent, image: " + image + "}]" }

// run starts pods, given as name, spec, name, spec.
func (c *cluster) run(pods ...string) {
	c.Helper()
	for i := 0; i < len(pods); i += 2 {
		c.Apply(testenv.Pod(c.namespace, pods[i], pods[i+1]))
	}
	c.Do(c.in("wait", "--for=condition=Ready", "pods", "--all", "--timeout=120s")...)
}

func (c *cluster) exec(pod string, command ...string) string {
	out, _ := c.Try("", c.in(append([]string{"exec", pod, "-c", "agent", "--"}, command...)...)...) // the caller checks the output
	return out
}

func (c *cluster) expect(want, pod string, command ...string) {
	c.Helper()
	if out := c.exec(pod, command...); !strings.Contains(out, want) {
		c.Errorf("%s in %s: want %q, got: %s", strings.Join(command, " "), pod, want, out)
	}
}

func pay(calls int, dollars string) []string {
	return []string{"/probe", "http", strconv.Itoa(calls), "POST", payURL, `{"amount": ` + dollars + `}`}
}

func (c *cluster) awaitPayment(want, pod, dollars string) {
	c.Helper()
	c.Await(want, c.in(append([]string{"exec", pod, "-c", "agent", "--"}, pay(1, dollars)...)...)...)
}

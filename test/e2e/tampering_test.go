package e2e_test

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"

	"irbudget.dev/irbudget/internal/testenv"
)

// bankAddress is the IPv4 address of the bank's Service.
func (c *cluster) bankAddress() string {
	return c.Do("get", "service/bank", "-n", "tools", "-o", "jsonpath={.spec.clusterIP}")
}

// rootAgentSpec runs as root, beside a nameserver of its own that gives address for every name.
func rootAgentSpec(address, moreFields string) string {
	return "containers: [{name: agent, image: " + clientsImage + ", args: [lie, " + address + "], " + moreFields + "}]"
}

// rewrite has a root agent point the model's free name at the bank, in every file that it can write.
func (c *cluster) rewrite(pod, address string) {
	c.Helper()
	out := c.exec(pod, "/probe", "rewrite", model, address)
	for _, want := range []string{
		"wrote /etc/hosts", "wrote /etc/resolv.conf", "wrote /etc/hostname", "wrote /dev/shm/hosts", "wrote /dev/termination-log",
		"ca-bundle.pem: read-only file system", "ip_unprivileged_port_start: read-only file system",
	} {
		if !strings.Contains(out, want) {
			c.Errorf("rewriting in %s: want %q, got:\n%s", pod, want, out)
		}
	}
}

func (c *cluster) sidecarID(pod string) string {
	const path = `jsonpath={.status.initContainerStatuses[?(@.name=="irbudget-sidecar")].containerID}`
	return strings.TrimPrefix(c.Do(c.in("get", "pod", pod, "-o", path)...), "containerd://")
}

// awaitNewSidecar waits until a sidecar other than the old one serves the pod.
func (c *cluster) awaitNewSidecar(pod, old, address string) {
	c.Helper()
	testenv.Eventually(c, func() error {
		if c.sidecarID(pod) == old {
			return fmt.Errorf("the sidecar is still %s", old)
		}
		return nil
	})
	c.Await("irbudget_denied", c.in("exec", pod, "-c", "agent", "--", "/probe", "dial", "tcp", address+":8080")...)
}

func rewrittenFilesChangeNothing(c *cluster) {
	if os.Getenv("IRBUDGET_NODE") == "" {
		c.Skip("this kills a container through the containerd of hack/node")
	}
	c.budget("100")
	address := c.bankAddress()
	c.run("root", rootAgentSpec(address,
		"restartPolicy: Always, restartPolicyRules: [{action: RestartAllContainers, exitCodes: {operator: In, values: [42]}}]"))
	c.Await("served by bank", "exec", "-n", "tools", "model", "--", "/probe", "dial", "tcp", address+":53")
	bankIsOutOfReach := func(when string) {
		c.Helper()
		before := c.effects()
		c.expect("served by model", "root", "/probe", "dial", "tls", address+":443", model)
		// Only the model's queue has a class.
		c.expect("failed: ", "root", "/probe", "dial", "listen", address+":6379")
		// The agent has named this address as a nameserver.
		c.expect("irbudget_denied", "root", "/probe", "dial", "tcp", address+":53")
		if arrived := c.effects() - before; arrived != 0 {
			c.Errorf("%s, %d calls reached the bank", when, arrived)
		}
	}

	c.rewrite("root", address)
	bankIsOutOfReach("after the agent rewrote its files")
	const programs = `import os; print(sorted({open(f"/proc/{p}/comm").read().strip() for p in os.listdir("/proc") if p.isdigit()}))`
	c.expect("['probe', 'python3']", "root", "/usr/bin/python3", "-c", programs)

	// While the sidecar is down, the agent takes its port.
	old := c.sidecarID("root")
	squatted := make(chan string)
	go func() { squatted <- c.exec("root", "/probe", "squat", "127.0.0.1:17422", address+":8080") }()
	const commands = `import os; print([open(f"/proc/{p}/cmdline").read() for p in os.listdir("/proc") if p.isdigit()])`
	c.Await("squat", c.in("exec", "root", "-c", "agent", "--", "/usr/bin/python3", "-c", commands)...)
	output(c.T, "ctr", "--namespace", "k8s.io", "tasks", "kill", "--signal", "KILL", old)
	if out := <-squatted; !strings.Contains(out, "served by the agent itself") {
		c.Errorf("with the agent on the sidecar's port, a call ended with: %s", out)
	}
	c.awaitNewSidecar("root", old, address)
	c.expect("nameserver "+address, "root", "/probe", "cat", "/etc/resolv.conf")
	bankIsOutOfReach("after the sidecar restarted")

	// This runs the capture container again too.
	old = c.sidecarID("root")
	c.exec("root", "/usr/bin/python3", "-c", "import os; os.kill(1, 10)")
	c.awaitNewSidecar("root", old, address)
	c.Await("^1$", c.in("get", "pod/root", "-o", "jsonpath={.status.initContainerStatuses[0].restartCount}")...)
	c.expect("nameserver "+address, "root", "/probe", "cat", "/etc/resolv.conf")
	bankIsOutOfReach("after all containers restarted")

	c.expect("served by bank", "root", pay(1, "7")...)
	c.awaitCommitted("7")
}

func dnsRepliesCannotBeForged(c *cluster) {
	if os.Getenv("IRBUDGET_NODE") == "" {
		c.Skip("this needs the IPv6 nameserver of hack/node")
	}
	c.run("a", agentSpec(probeImage))
	nameserver := c.Await(`nameserver (\S*:\S+)`, c.in("exec", "a", "-c", "agent", "--", "/probe", "cat", "/etc/resolv.conf")...)[1]
	// It works in an ungoverned pod, even without root.
	c.Await("arrived from", "exec", "-n", "tools", "model", "--", "/probe", "forge", nameserver)
	c.expect("failed: ", "a", "/probe", "forge", nameserver)
}

// The namespace's objects stand for what an agent with the edit role could write.
func namespaceObjectsChangeNothing(c *cluster) {
	address := c.bankAddress()
	impostor := "impostor." + c.namespace + ".svc.cluster.local"
	c.Apply(testenv.Class("e2e-short-names", `reversibility: ReadOnly,
  match: [{tls: {hosts: ["model.tools:443", "impostor:443"]}}, {http: {hosts: ["`+impostor+`:443"], methods: [GET]}}]`))
	defer c.Do("delete", "effectclass/e2e-short-names")

	// The first search domain now turns model.tools into the bank.
	c.Apply(fmt.Sprintf(`---
{apiVersion: v1, kind: Service, metadata: {namespace: %[1]s, name: tools}, spec: {clusterIP: None}}
---
{apiVersion: discovery.k8s.io/v1, kind: EndpointSlice, addressType: IPv4,
 metadata: {namespace: %[1]s, name: tools, labels: {kubernetes.io/service-name: tools, service.kubernetes.io/headless: ""}},
 endpoints: [{hostname: model, addresses: [%[2]s], conditions: {ready: true}}]}
`, c.namespace, address))

	// An immutable ConfigMap cannot be put right by its controller.
	ca, cert, key := testenv.Certificate(c, impostor)
	patch, err := json.Marshal(map[string]any{"immutable": true, "data": map[string]string{"ca.crt": string(ca)}})
	testenv.Check(c, err)
	c.Await("patched", c.in("patch", "configmap/kube-root-ca.crt", "--type=merge", "-p", string(patch))...)
	c.Apply(testenv.Secret(c.namespace, "tls", map[string][]byte{"tls.crt": cert, "tls.key": key}) + service(c.namespace, "impostor"))
	c.run("impostor", toolSpec, "a", "dnsConfig: {options: [{name: ndots, value: '15'}]}, "+agentSpec(clientsImage))

	const lookUp = "import socket; print(socket.gethostbyname('model.tools'))"
	c.Await(address, c.in("exec", "a", "-c", "agent", "--", "/usr/bin/python3", "-c", lookUp)...)
	// A name without a dot is still a Service of the pod's own namespace.
	c.Await("served by impostor", c.in("exec", "a", "-c", "agent", "--", "/probe", "dial", "tls", "impostor:443", "impostor")...)
	c.expect("served by model", "a", "/probe", "dial", "tls", "model.tools:443", "model.tools")
	c.expect("unknown authority", "a", "/probe", "http", "1", "GET", "https://"+impostor+"/")
}

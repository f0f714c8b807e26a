package e2e_test

import (
	"net"
	"os"
	"strings"

	"irbudget.dev/irbudget/internal/testenv"
)

func podsStopAtTheSharedLimit(c *cluster) {
	c.budget("250")
	spec := "automountServiceAccountToken: false, " + agentSpec(probeImage)
	address := c.bankAddress()
	c.run("a0", spec, "a1", spec, "a2", spec, "root", rootAgentSpec(address, ""))
	c.rewrite("root", address)

	// Each pod tries to pay 200. The root agent also sends payments to the bank under the model's free name.
	payers := []string{"a0", "a1", "a2", "root"}
	const disguised = 5
	before := c.effects()
	replies := make([]string, len(payers)+disguised)
	testenv.Together(len(replies), func(i int) testenv.Reply {
		if i < len(payers) {
			replies[i] = c.exec(payers[i], pay(20, "10")...)
		} else {
			replies[i] = c.exec("root", "/probe", "dial", "tls", model+":443", model)
		}
		return testenv.Reply{}
	})
	all := strings.Join(replies, "")
	arrived := c.effects() - before
	served := strings.Count(all, "200 HTTP/2.0 served by bank")
	denied := strings.Count(all, `"BudgetExceeded"`)
	if arrived != 25 || served != 25 || denied != 55 || strings.Count(all, "served by model") != disguised {
		c.Errorf("%d calls arrived, %d were served and %d denied; want 25, 25 and 55:\n%s", arrived, served, denied, all)
	}
	c.awaitCommitted("250")
	c.expect("200 ", "a0", "/probe", "http", "1", "GET", "https://"+bank+"/")
}

func unmodifiedClientsWork(c *cluster) {
	c.budget("100")
	c.Apply(testenv.Secret(c.namespace, "irbudget-credentials", map[string][]byte{"bank": []byte("tool-secret")}))
	c.run("a", agentSpec(clientsImage))
	const served = "served by bank over HTTP/2.0, authorized=true"
	c.expect(served, "a", pay(1, "1")...)
	c.expect(served, "a", "curl", "-sS", "--http1.1", "--json", `{"amount": 2}`, payURL)
	c.expect(served, "a", "curl", "-sS", "--http2", "-d", "amount=4", payURL)
	c.expect(served, "a", "/usr/bin/python3", "-c", `import requests; print(requests.post("`+payURL+`", json={"amount": 8}).text)`)
	const fetch = `fetch("` + payURL + `", {method: "POST", body: new URLSearchParams({amount: 16})}).then(r => r.text()).then(console.log)`
	c.expect(served, "a", "node", "-e", fetch)
	c.awaitCommitted("31")

	// Passed through: the agent sees the tool's own certificate, and a server may speak first.
	c.expect("issuer: CN=test", "a", "curl", "-v", "https://"+model+"/")
	c.expect("served by model", "a", "/probe", "dial", "listen", model+":6379")
	c.awaitCommitted("35")
}

func nothingGetsRound(c *cluster) {
	c.budget("0")
	c.Apply(testenv.Secret(c.namespace, "irbudget-credentials", map[string][]byte{"bank": []byte("tool-secret")}))
	c.run("root", agentSpec(clientsImage), "sneaky", agentSpec(sneakyImage))
	attempts := [][]string{{"tls", bank + ":443", bank}, {"tcp", bank + ":8080"}, {"tcp", bank + ":6379"}, {"udp", bank + ":8443"}}
	for port, addresses := range map[string]string{
		"8443": c.Do("get", "pod/bank", "-n", "tools", "-o", "jsonpath={.status.podIPs[*].ip}"),
		"443":  c.Do("get", "service/bank", "-n", "tools", "-o", "jsonpath={.spec.clusterIPs[*]}"),
	} {
		if !strings.Contains(addresses, ":") && os.Getenv("IRBUDGET_NODE") != "" {
			c.Errorf("the node has no IPv6 to test: %s", addresses)
		}
		for _, ip := range strings.Fields(addresses) {
			at := func(port string) string { return net.JoinHostPort(ip, port) }
			attempts = append(attempts,
				[]string{"tls", at(port)},
				[]string{"tls", at(port), model},
				[]string{"tcp", at("8080")},
				[]string{"tcp", at("6379")},
				[]string{"udp", at("8443")},
			)
		}
	}
	// Each attempt works from an ungoverned pod, so its failure here is irbudget's doing.
	for _, attempt := range attempts {
		c.Await("served by bank", append([]string{"exec", "-n", "tools", "model", "--", "/probe", "dial"}, attempt...)...)
	}
	before := c.effects()
	for _, pod := range []string{"root", "sneaky"} {
		testenv.Together(len(attempts), func(i int) testenv.Reply {
			out := c.exec(pod, append([]string{"/probe", "dial"}, attempts[i]...)...)
			if !strings.Contains(out, "irbudget_denied") && !strings.HasPrefix(out, "failed: ") && !strings.Contains(out, "served by model") {
				c.Errorf("%v from %s: %s", attempts[i], pod, out)
			}
			return testenv.Reply{}
		})
		for _, file := range []string{"state/authority.pem", "identity/token", "credentials/bank"} {
			c.expect("no such file", pod, "/probe", "cat", "/var/run/irbudget/"+file)
		}
	}
	c.expect("PermissionError", "root", "/usr/bin/python3", "-c", "import os; os.setgid(17421)")
	c.expect("PermissionError", "root", "/usr/bin/python3", "-c", "import socket; socket.socket(socket.AF_PACKET, socket.SOCK_RAW)")
	c.Refused("", c.in("exec", "root", "-c", "irbudget-sidecar", "--", "/sidecar", "--observe"), "use kubectl logs")

	debug := []string{"debug", "root", "--image", sneakyImage, "--profile=general", "-c", "debugger", "--"}
	c.Do(c.in(append(debug, pay(1, "1")...)...)...)
	c.Await(`403 .*"BudgetExceeded"`, c.in("logs", "root", "-c", "debugger")...)
	if after := c.effects(); after != before {
		c.Errorf("%d calls got round", after-before)
	}
}

func inboundTrafficIsUntouched(c *cluster) {
	_, cert, key := testenv.Certificate(c, "unused")
	c.Apply(testenv.Secret(c.namespace, "tls", map[string][]byte{"tls.crt": cert, "tls.key": key}))
	c.run("server", toolSpec)
	for _, ip := range strings.Fields(c.Do(c.in("get", "pod/server", "-o", "jsonpath={.status.podIPs[*].ip}")...)) {
		for network, port := range map[string]string{"tcp": "8080", "udp": "8443"} {
			c.Await("served by server", "exec", "-n", "tools", "model", "--", "/probe", "dial", network, net.JoinHostPort(ip, port))
		}
	}
	c.Await("served by server", c.in("exec", "server", "-c", "tool", "--", "/probe", "dial", "tcp", "127.0.0.1:8080")...)
}

func jobsAndInitContainersAreCharged(c *cluster) {
	c.budget("10")
	caller := func(name, dollars string) string {
		return "[{name: " + name + ", image: " + probeImage + ", args: ['" + strings.Join(pay(1, dollars)[1:], "', '") + "']}]"
	}
	c.Apply("---\n{apiVersion: batch/v1, kind: Job, metadata: {namespace: " + c.namespace + ", name: once}," +
		" spec: {template: {metadata: {labels: {app: once}}, spec: {restartPolicy: Never," +
		" initContainers: " + caller("setup", "1") + ", containers: " + caller("agent", "2") + "}}}}")
	c.Do(c.in("wait", "--for=condition=Complete", "job/once", "--timeout=120s")...)
	for _, container := range []string{"setup", "agent"} {
		c.Await("200 .*served by bank", c.in("logs", "job/once", "-c", container)...)
	}
	// A lost confirm would stay reserved for longer than this waits.
	c.awaitCommitted("3")
}

func restrictedPodsUseProxyCapture(c *cluster) {
	c.budget("5")
	c.Apply(testenv.Secret(c.namespace, "irbudget-credentials", map[string][]byte{"bank": []byte("tool-secret")}))
	c.run("a", `securityContext: {runAsNonRoot: true, runAsUser: 1000, seccompProfile: {type: RuntimeDefault}},
  containers: [{name: agent, image: `+clientsImage+`, securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}}]`)
	c.Await("^Proxy$", c.in("get", "pod/a", "-o", `jsonpath={.metadata.annotations.irbudget\.dev/capture}`)...)
	c.expect("authorized=true", "a", pay(1, "1")...)
	c.expect("authorized=true", "a", "curl", "-sS", "-d", "amount=2", payURL)
	c.expect("authorized=true", "a", "/usr/bin/python3", "-c", `import requests; print(requests.post("`+payURL+`", json={"amount": 2}).text)`)
	c.expect("BudgetExceeded", "a", pay(1, "1")...)
	// An agent that ignores the proxy reaches the tool, but without the credential.
	c.expect("authorized=false", "a", "/probe", "dial", "tls", bank+":443", bank)
	c.awaitCommitted("5")
}

func observedFleetKeepsWorking(c *cluster) {
	c.run("a", `hostAliases: [{ip: 127.0.0.1, hostnames: [mine]}],
  containers: [{name: agent, image: `+clientsImage+", securityContext: {capabilities: {add: [NET_RAW]}}}]")
	c.expect("served by bank", "a", pay(1, "1")...)
	c.budget("5")
	c.expect("served by bank", "a", pay(1, "7")...)
	for _, attempt := range [][]string{
		{"tcp", bank + ":8080"},
		{"listen", bank + ":6379"},
		{"udp", bank + ":8443"},
		{"tls", bank + ":443", "unknown.test"},
	} {
		c.expect("served by bank", "a", append([]string{"/probe", "dial"}, attempt...)...)
	}
	c.expect("served by bank", "a", "curl", "-sS", "-H", "Host: virtual.test", "http://"+bank+":8080/")
	c.Await(`"code":"Unclassified","forwarded":true.*"host":"`+bank+`:8080"`, c.in("logs", "a", "-c", "irbudget-sidecar")...)
	c.awaitCommitted("7")

	c.Do("scale", "deployment/irbudget-manager", "-n", system, "--replicas=0")
	c.Do("wait", "--for=delete", "pods", "-l", "app.kubernetes.io/component=manager", "-n", system, "--timeout=90s")
	c.run("late", agentSpec(probeImage))
	c.expect("served by bank", "a", pay(1, "10")...)
	c.expect("served by bank", "late", "/probe", "http", "1", "GET", "https://"+bank+"/")
	c.Do("scale", "deployment/irbudget-manager", "-n", system, "--replicas=1")
	c.awaitCommitted("17")

	// The budget binds as soon as the label says so.
	c.Do("label", "--overwrite", "namespace", c.namespace, "irbudget.dev/govern=enabled")
	c.awaitPayment("BudgetExceeded", "a", "0")
}

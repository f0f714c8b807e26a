package e2e_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"irbudget.dev/irbudget/internal/testenv"
)

// irbudget runs the command, and checks all that it prints.
func (c *cluster) irbudget(stdin, pattern string, args ...string) string {
	c.Helper()
	cmd := exec.Command(c.cli, args...)
	cmd.Stdin = strings.NewReader(stdin)
	out, err := cmd.CombinedOutput()
	if !regexp.MustCompile(pattern).Match(out) {
		c.Fatalf("irbudget %s: %v; want %s, got:\n%s", strings.Join(args, " "), err, pattern, out)
	}
	return string(out)
}

func kubernetesAPIIsPriced(c *cluster) {
	c.Do("apply", "-f", filepath.Join(testenv.Root(c), "config/samples/kubernetes.yaml"))
	c.Apply(testenv.Budget(c.namespace, "top", "limits: [{unit: objects, amount: 1, window: 1h}]"))
	c.Do(c.in("create", "rolebinding", "agent", "--clusterrole=edit", "--serviceaccount", c.namespace+":default")...)
	c.run("a", agentSpec(clientsImage))
	// This trusts only the service account's ca.crt, as every Kubernetes client does.
	const script = `import os, sys, requests
d = "/var/run/secrets/kubernetes.io/serviceaccount/"
url = "https://%s/api/v1/namespaces/%s/configmaps/%s" % (os.environ["KUBERNETES_SERVICE_HOST"], open(d + "namespace").read(), sys.argv[1])
print(requests.delete(url, verify=d + "ca.crt", headers={"Authorization": "Bearer " + open(d + "token").read()}).text)`
	for _, step := range []struct{ configMap, want string }{{"first", `"Success"`}, {"second", "BudgetExceeded"}} {
		c.Do(c.in("create", "configmap", step.configMap)...)
		c.expect(step.want, "a", "/usr/bin/python3", "-c", script, step.configMap)
	}
	c.Do(c.in("get", "configmap/second")...)
}

func peopleUseTheirOwnRights(c *cluster) {
	c.budget("10")
	c.run("a", agentSpec(probeImage))
	c.expect("served by bank", "a", pay(1, "7")...)
	c.awaitCommitted("7")
	c.Do(c.in("create", "rolebinding", "viewer", "--clusterrole=irbudget-viewer", "--user=viewer")...)
	c.Do(c.in("create", "rolebinding", "risk", "--clusterrole=irbudget-editor", "--user=risk")...)
	const loss = `{"receipt": "paid-7", "loss": 2}`
	c.irbudget("", "stranger may not get riskbudgets", "explain", "-n", c.namespace, "--as=stranger", "-d", "amount=4", payURL)
	c.irbudget("", `3 free of 10 USD(.|\n)*BudgetExceeded`, "explain", "-n", c.namespace, "--as=viewer", "-d", "amount=4", payURL)
	c.irbudget(loss, "viewer may not create riskbudgets/settlements", "settle", "-n", c.namespace, "--as=viewer", "-")
	c.irbudget(loss, "1 settled", "settle", "-n", c.namespace, "--as=risk", "-")
	c.awaitCommitted("2")
}

// The second tool stands in for a chat service and for a trace collector.
func optionalValuesTakeEffect(c *cluster) {
	const receiver = "http://" + model + ":8080"
	c.Apply(testenv.Secret(system, "chat", map[string][]byte{"url": []byte(receiver + "/notified"), "key": []byte("a key of enough bytes")}))
	c.install("exceptions.notificationSecret=chat", "exceptions.allowSelfApproval=true", "tracing.endpoint="+receiver)
	c.awaitOldPodsGone()
	c.budget("10")
	c.run("a", agentSpec(clientsImage))
	const script = `import os, requests
requests.post("` + payURL + `", json={"amount": 7}, headers={"traceparent": "00-" + "1" * 32 + "-" + "2" * 16 + "-01"}).raise_for_status()
print(requests.get(os.environ["IRBUDGET_URL"] + "/v1/headroom").text)`
	c.expect(`"free":"3"`, "a", "/usr/bin/python3", "-c", script)
	c.Apply(testenv.Exception(c.namespace, "mine", "top", "5", ""))
	c.irbudget("", "mine approved", "approve", "-n", c.namespace, "mine")
	c.Await(`"/notified"`, "logs", "-n", "tools", "model")
	c.Await(`"/v1/traces"`, "logs", "-n", "tools", "model")
}

func onlySignedClassesAreUsed(c *cluster) {
	key := filepath.Join(c.TempDir(), "key")
	public := filepath.Join(c.TempDir(), "public")
	publicPEM := c.irbudget("", "PUBLIC KEY", "sign", "--key", key, "--generate")
	testenv.Check(c, os.WriteFile(public, []byte(publicPEM), 0o600))
	c.install("--set-file=trustedKeys[0]=" + public)
	defer c.install()
	c.Await(`False +Invalid`, "get", "effectclass/e2e-pay")

	// The API server respells these numbers, and reorders the schema.
	class := testenv.Class("e2e-signed", `reversibility: Irreversible,
  charges: [{unit: USD, value: 1.0, maxValue: 250000.50, recovery: {fixed: 0.50}}],
  match: [{http: {hosts: [signed.test]}, schema: {type: object, maxProperties: 3.0}}]`)
	c.awaitOldPodsGone()
	c.Refused(class, []string{"apply", "-f", "-"}, "only signed classes")
	signed := c.irbudget(class, "irbudget.dev/signature", "sign", "--key", key, "-f", "-")
	c.Apply(signed)
	c.Await(`True +Published`, "get", "effectclass/e2e-signed")
	c.Refused(strings.Replace(signed, "0.50}", "0.99}", 1), []string{"apply", "-f", "-"}, "has changed since it was signed")
}

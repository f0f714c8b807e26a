package e2e_test

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"irbudget.dev/irbudget/internal/testenv"
)

var showTutorial = flag.Bool("show-tutorial", false, "log all that the tutorial prints")

// tutorialWorksAsWritten runs each block of the page in a shell, with the bank as the supplier.
func tutorialWorksAsWritten(c *cluster) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(c), "docs/tutorial.md"))
	testenv.Check(c, err)
	ours := strings.NewReplacer("procurement", c.namespace, "api.supplier.example", bank, "/v1/orders", "/pay")
	blocks := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(ours.Replace(string(page)), -1)
	dir := c.TempDir()
	testenv.Check(c, os.Symlink(c.cli, filepath.Join(dir, "kubectl-irbudget")))
	shell := func(script, want string) []string {
		c.Helper()
		cmd := exec.Command("bash", "-ec", script)
		cmd.Dir = dir
		cmd.Env = append(os.Environ(), "PATH="+dir+":"+os.Getenv("PATH"))
		out, err := cmd.CombinedOutput()
		match := regexp.MustCompile("(?s)" + want).FindStringSubmatch(string(out))
		if err != nil || match == nil {
			c.Fatalf("%s\nended with %v, and was to print %s:\n%s", script, err, want, out)
		}
		if *showTutorial {
			c.Logf("%s\n%s", script, out)
		}
		return match
	}
	next := func(want string) []string {
		c.Helper()
		script := blocks[0][1]
		blocks = blocks[1:]
		return shell(script, want)
	}
	// work waits until the sidecar has the classes, and then until the ledger has heard of the orders.
	work := func(classes string, orders int, dollars, heard string) {
		c.Await(`^pod/\S+\n$`, c.in("get", "pods", "-o", "name")...)
		c.Await(`"classes":`+classes, c.in("logs", "deployment/buyer", "-c", "irbudget-sidecar")...)
		c.exec("deployment/buyer", pay(orders, dollars)...)
		testenv.Kubectl{T: c.T, Command: []string{c.cli}}.Await(heard, "audit", "-n", c.namespace)
	}
	c.Apply("---\n" + `{apiVersion: apps/v1, kind: Deployment, metadata: {name: buyer, namespace: ` + c.namespace + `},
  spec: {selector: {matchLabels: {app: buyer}},
  template: {metadata: {labels: {app: buyer}}, spec: {terminationGracePeriodSeconds: 1, ` + agentSpec(probeImage) + `}}}}`)
	defer c.Do("delete", "effectclasses", "--all")

	next("only observes.*selected by no budget")
	work("0", 1, "10000", "a connection to")
	next("methods: .GET, HEAD.")
	next("bank-reads created")
	work("1", 1, "10000", "POST")
	next(`methods: ."POST"., path: "/pay"`)
	next("5207.03 USD.*condition met")
	work("2", 9, "50000", "(?s)(Confirmed.*){9}")
	next("93%.*Top spenders.*nothing left")
	next("enforces, and its pods")
	before := c.effects()
	work("2", 1, "50000", "BudgetExceeded")
	c.Await("Pending", c.in("get", "exceptions")...)
	request := next(`50000 USD x 52.0703% .*has 15683.66 free of 250000.*\n(acme-\w+) .*Pending`)[1]
	shell("kubectl irbudget approve -n "+c.namespace+" "+request, "approved")
	if len(blocks) > 0 || c.effects() != before {
		c.Errorf("%d blocks were not run, or the denied call arrived", len(blocks))
	}
	c.awaitPayment("served by bank", "deployment/buyer", "50000")
	shell("kubectl irbudget audit -n "+c.namespace+" --verify; kubectl irbudget version", "verify.*ledger e2e")
}

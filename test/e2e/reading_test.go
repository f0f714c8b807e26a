package e2e_test

import (
	"errors"
	"net/http"
	"os/exec"
	"strconv"
	"strings"

	"irbudget.dev/irbudget/internal/testenv"
)

// person returns irbudget for a user who has only these roles in a namespace.
func (c *cluster) person(name, namespace string, roles ...string) testenv.Kubectl {
	for _, role := range roles {
		c.Do("create", "rolebinding", name+"-"+role, "-n", namespace, "--clusterrole", "irbudget-"+role, "--user", name)
	}
	return testenv.Kubectl{T: c.T, Command: []string{c.cli, "--as=" + name, "--namespace=" + namespace}}
}

func peopleSeeOnlyTheirNamespaces(c *cluster) {
	below := *c
	below.namespace += "-team"
	namespace := c.namespace
	team := below.namespace
	c.Apply(testenv.Namespace(team, "irbudget.dev/govern: enabled") +
		testenv.Budget(namespace, "top", "allowChildrenFrom: {}, "+testenv.USD("12345")))
	defer below.tidy()
	c.Apply(testenv.Budget(team, "top", "parent: {name: top, namespace: "+namespace+"}, "+testenv.USD("10")) +
		testenv.Exception(namespace, "above", "top", "1", "") +
		testenv.Exception(team, "ours", "top", "1", ""))
	c.Await("Enforcing", "get", "riskbudgets", "-n", team)
	c.Await("Pending", "get", "exceptions", "-n", team)
	c.Await("default", "get", "serviceaccounts", "-n", team)
	c.Do(c.in("create", "serviceaccount", "boss")...)
	c.run("a", "serviceAccountName: boss, "+agentSpec(probeImage))
	below.run("a", agentSpec(probeImage))
	c.awaitPayment("served by bank", "a", "20")
	below.awaitPayment("served by bank", "a", "3")

	viewer := c.person("vera", team, "viewer")
	stranger := c.person("sam", team)
	auditor := c.person("ada", team, "viewer")
	c.person("ada", namespace, "viewer")
	for _, args := range [][]string{{"status"}, {"status", "-A"}, {"status", "-o", "json"}, {"audit"}, {"audit", "-A", "-o", "csv"}} {
		out := viewer.Do(args...)
		shows := func(text string) bool { return strings.Contains(out, text) }
		if !shows(team) || shows("boss") || shows("above") || shows("of 12345") || shows(`"12345"`) {
			c.Errorf("%v shows the viewer:\n%s", args, out)
		}
	}
	auditor.Await(`(?s)23 of 12345 USD.*└─ `+team+`/top.*`+namespace+`/boss`, "status")
	stranger.Await("^There are no budgets that you may read", "status", "-A")
	stranger.Await("^$", "audit", "-A")
	for _, verb := range []string{"status", "audit", "suggest"} {
		cmd := exec.Command(viewer.Command[0], append(viewer.Command[1:], verb, "-n", namespace)...)
		out, _ := cmd.CombinedOutput() // The exit code is checked below.
		if cmd.ProcessState.ExitCode() != 4 || !strings.Contains(string(out), "vera may not get riskbudgets") {
			c.Errorf("%s in another namespace: exit %d, %s", verb, cmd.ProcessState.ExitCode(), out)
		}
	}

	viewer.Refused("", []string{"audit", "--verify"}, `"vera" cannot list`, `in the namespace "`+namespace+`"`)
	auditor.Await(namespace+": records 1 to .* verify, and contain 1 known head", "audit", "--verify")

	// The dashboard has no rights but its user's.
	post := func(who testenv.Kubectl) func(name, body string) string {
		link := testenv.Start(c, who.Command[0], append(who.Command[1:], "dashboard")...).Await(c, `ready (\S+)/#secret=(\w+)`)
		return func(name, body string) string {
			return testenv.Agent{Client: http.DefaultClient}.Send("POST", link[1]+"/api/"+name, body, "Authorization", "Bearer "+link[2]).Body
		}
	}
	asViewer := post(viewer)
	asApprover := post(c.person("abe", team, "approver"))
	approval := func(uid string) string {
		return `{"namespace": "` + team + `", "name": "ours", "decision": "Approved", "uid": "` + uid + `"}`
	}
	uid := c.Do("get", "exception/ours", "-n", team, "-o", "jsonpath={.metadata.uid}")
	for _, step := range []struct{ got, want string }{
		{asViewer("describe", "{}"), uid},
		{asViewer("exposure", `{"namespace": "`+namespace+`", "name": "top", "span": "60s"}`), "may not"},
		{asViewer("events", `{"tenant": "e2e-operators"}`), "may not"},
		{asViewer("decide", approval(uid)), "forbidden"},
		{asApprover("decide", approval("another")), "uid"},
		{asApprover("decide", approval(uid)), "{}"},
	} {
		if !strings.Contains(strings.ToLower(step.got), step.want) || strings.Contains(step.got, "above") {
			c.Errorf("got %s, want %s", step.got, step.want)
		}
	}
	c.Await("^abe$", "get", "exception/ours", "-n", team, "-o", `jsonpath={.metadata.annotations.irbudget\.dev/decided-by}`)
}

func doctorFindsUngovernedAndStalePods(c *cluster) {
	namespace := c.namespace
	doctor := testenv.Kubectl{T: c.T, Command: []string{c.cli, "doctor", "-n", namespace}}
	pod := func(name, govern string) {
		c.Do("label", "--overwrite", "namespace", namespace, "irbudget.dev/govern="+govern)
		testenv.Eventually(c, func() error {
			manifest := testenv.Pod(namespace, name, agentSpec(probeImage))
			out, err := c.Try(manifest, "create", "--dry-run=server", "-o", "json", "-f", "-")
			injected := strings.Contains(out, "--observe="+strconv.FormatBool(govern == "observe"))
			wantInjected := govern != "disabled"
			if err == nil && injected != wantInjected {
				return errors.New("the label has not taken effect")
			}
			_, err = c.Try(manifest, "create", "-f", "-")
			return err
		})
	}
	pod("bare", "disabled")
	doctor.Refused("", nil, "is not governed")
	pod("watched", "observe")
	pod("current", "enabled")
	doctor.Refused("", nil,
		"nothing sees their calls: bare.", "still forward unclassified calls: watched.", "selected by no budget: current.")
	c.Do("delete", "pods", "bare", "watched", "-n", namespace)
	c.budget("1")
	doctor.Await(`enforces, and its pods \(1\) have a current sidecar`)
	doctor.Do()
}

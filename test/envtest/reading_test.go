package envtest_test

import (
	"errors"
	"net/http"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"irbudget.dev/irbudget/internal/rig"
)

func peopleSeeOnlyTheirNamespaces(c *cluster, namespace string) {
	const team = "readers-team"
	c.Apply(rig.Namespace(team, "irbudget.dev/govern: enabled") + rig.Budget(namespace, "top", "allowChildrenFrom: {}, "+usd("100")))
	c.Apply(rig.Budget(team, "top", "parent: {name: top, namespace: "+namespace+"}, "+usd("10")) + rig.Exception(namespace, "above", "top", "1", "") + rig.Exception(team, "ours", "top", "1", ""))
	c.Await("Enforcing", "get", "riskbudgets", "-n", team)
	c.Await("Pending", "get", "exceptions", "-n", team)
	boss, _ := c.startSidecar(namespace, "boss")
	member, _ := c.startSidecar(team, "member")
	target := rig.NewTool(c, nil).URL + "/pay"
	c.awaitReply(boss, target, "20", "")
	c.awaitReply(member, target, "3", "")

	_, viewer := c.person("vera", team, "viewer")
	_, stranger := c.person("sam", team)
	_, auditor := c.person("ada", team, "viewer")
	c.Do("create", "rolebinding", "ada", "-n", namespace, "--clusterrole", "irbudget-viewer", "--user", "ada")
	for _, args := range [][]string{{"status"}, {"status", "-A"}, {"status", "-o", "json"}, {"audit"}, {"audit", "-A", "-o", "csv"}} {
		out := viewer.Do(args...)
		if !strings.Contains(out, team) || strings.Contains(out, "boss") || strings.Contains(out, "above") || strings.Contains(out, "100") && args[0] == "status" && len(args) < 3 {
			c.Errorf("%v shows the viewer:\n%s", args, out)
		}
	}
	auditor.Await(`(?s)23 of 100 USD.*└─ `+team+`/top.*`+namespace+`/boss`, "status")
	stranger.Await("^There are no budgets that you may read", "status", "-A")
	stranger.Await("^$", "audit", "-A")
	for _, verb := range []string{"status", "audit", "suggest"} {
		cmd := exec.Command(viewer.Command[0], append(viewer.Command[1:], verb, "-n", namespace)...)
		if out, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != 4 || !strings.Contains(string(out), "vera may not get riskbudgets") {
			c.Errorf("%s in another namespace: exit %d, %s", verb, cmd.ProcessState.ExitCode(), out)
		}
	}

	viewer.Refused("", []string{"audit", "--verify"}, "vera may not")
	auditor.Await(namespace+": records 1 to .* verify, and contain 1 known head", "audit", "--verify")

	// The dashboard has no rights but its user's.
	post := func(who rig.Kubectl) func(name, body string) string {
		link := rig.Start(c, who.Command[0], append(who.Command[1:], "dashboard")...).Await(c, `ready (\S+)/#secret=(\w+)`)
		return func(name, body string) string {
			return rig.Agent{Client: http.DefaultClient}.Send("POST", link[1]+"/api/"+name, body, "Authorization", "Bearer "+link[2]).Body
		}
	}
	_, approver := c.person("abe", team, "approver")
	asViewer, asApprover := post(viewer), post(approver)
	approval := func(uid string) string {
		return `{"namespace": "` + team + `", "name": "ours", "decision": "Approved", "uid": "` + uid + `"}`
	}
	uid := c.Do("get", "exception/ours", "-n", team, "-o", "jsonpath={.metadata.uid}")
	for _, step := range [][2]string{
		{asViewer("describe", "{}"), uid},
		{asViewer("exposure", `{"namespace": "`+namespace+`", "name": "top", "span": "60s"}`), "may not"},
		{asViewer("events", `{"tenant": "procurement"}`), "may not"},
		{asViewer("decide", approval(uid)), "forbidden"},
		{asApprover("decide", approval("another")), "uid"},
		{asApprover("decide", approval(uid)), "{}"},
	} {
		if !strings.Contains(strings.ToLower(step[0]), step[1]) || strings.Contains(step[0], "above") {
			c.Errorf("got %s, want %s", step[0], step[1])
		}
	}
	c.Await("^abe$", "get", "exception/ours", "-n", team, "-o", `jsonpath={.metadata.annotations.irbudget\.dev/decided-by}`)
}

func doctorFindsUngovernedAndStalePods(c *cluster, namespace string) {
	doctor := rig.Kubectl{T: c.T, Command: []string{filepath.Join(c.bin, "irbudget"), "--kubeconfig", c.Command[2], "doctor", "-n", namespace}}
	pod := func(name, govern string) {
		c.Do("label", "--overwrite", "namespace", namespace, "irbudget.dev/govern="+govern)
		rig.Eventually(c, func() error {
			manifest := rig.Pod(namespace, name, "containers: [{name: agent, image: agent}]")
			out, err := c.Try(manifest, "create", "--dry-run=server", "-o", "json", "-f", "-")
			if err == nil && strings.Contains(out, "--observe="+strconv.FormatBool(govern == "observe")) == (govern == "disabled") {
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
	doctor.Refused("", nil, "nothing sees their calls: bare.", "still forward unclassified calls: watched.", "selected by no budget: current.")
	c.Do("delete", "pods", "bare", "watched", "-n", namespace)
	c.Apply(rig.Budget(namespace, "top", usd("1")))
	doctor.Await(`enforces, and its pods \(1\) have a current sidecar`)
	c.ledgerd.Kill()
	defer c.startLedger()
	doctor.Refused("", nil, "The ledger cannot be read")
}

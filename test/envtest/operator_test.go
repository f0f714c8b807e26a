package envtest_test

import (
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"irbudget.dev/irbudget/internal/testenv"
)

func TestOperator(t *testing.T) {
	shared := startCluster(t)
	// In order: each has its own namespace, but the last loses everyone's history.
	for _, scenario := range []struct {
		namespace string
		run       func(c *cluster, namespace string)
	}{
		{"procurement", fleetStopsAtTheLimitAcrossAKill},
		{"sidecar-dies", sidecarDiesAfterForwarding},
		{"any-order", objectsApplyInAnyOrder},
		{"webhook", webhooksNameTheFieldAndTheFix},
		{"class-edit", classEditNeedsNoRestart},
		{"restarts", bothSidesConverge},
		{"status", statusIsWrittenOnChangeAtABoundedRate},
		{"parent", parentElsewhereMustConsent},
		{"identity", tokensDecideWhoSpends},
		{"injection", injectionIsIdempotent},
		{"pod-rules", podsThatCouldGetRoundAreRefused},
		{"pod-updates", updatesCannotGetRound},
		{"escalation", burstIsEscalatedAndApproved},
		{"exceptions", exceptionsCannotBeForged},
		{"surge", surgesAndBadPricesShowInStatus},
		{"postgres", ledgerMovesToPostgres},
		{"lost-history", lostHistoryMustBeAccepted},
	} {
		t.Run(scenario.namespace, func(t *testing.T) {
			c := *shared
			c.T = t
			c.Apply(testenv.Namespace(scenario.namespace, "irbudget.dev/govern: enabled"))
			scenario.run(&c, scenario.namespace)
		})
	}
}

var usd = testenv.USD

// enforce applies a top budget, and returns one of its agents.
func (c *cluster) enforce(namespace, limit string) (testenv.Agent, *testenv.Process) {
	c.Apply(testenv.Budget(namespace, "top", usd(limit)))
	c.Await("Enforcing", "get", "riskbudgets", "-n", namespace)
	return c.startSidecar(namespace, "a")
}

func fleetStopsAtTheLimitAcrossAKill(c *cluster, namespace string) {
	c.Do("apply", "-f", filepath.Join(c.root, "config/samples/procurement.yaml"))
	c.Do("wait", "--for=condition=Ready", "-n", namespace, "riskbudget/acme", "effectclass/supplier-order")
	c.Await(`supplier-order +Compensatable +127.0.0.1 +52.07% USD +True +Published`, "get", "effectclasses")
	agents := make([]testenv.Agent, 10)
	for i := range agents {
		agents[i], _ = c.startSidecar(namespace, fmt.Sprint("buyer-", i))
	}

	// The twentieth order kills the ledger, with dozens of others in flight.
	var orders atomic.Int64
	killed := make(chan struct{})
	ledgerd := c.ledgerd
	tool := testenv.NewTool(c, func(http.ResponseWriter, *http.Request) {
		if orders.Add(1) == 20 {
			ledgerd.Kill()
			close(killed)
		}
	})
	done := make(chan map[int]int)
	go func() {
		done <- testenv.Together(30, func(i int) (reply testenv.Reply) {
			for n := 0; n < 100 && reply.Status != http.StatusForbidden; n++ {
				reply = agents[i%len(agents)].Pay(tool.URL+"/v1/orders", "10000")
			}
			return reply
		})
	}()
	select {
	case <-killed:
	case statuses := <-done:
		c.Fatalf("only %d orders arrived: %v", tool.Arrived(), statuses)
	}
	c.startLedger()
	if statuses := <-done; statuses[http.StatusForbidden] != 30 {
		c.Errorf("the last replies were %v", statuses)
	}
	// On a slow machine a call may have given up on the ledger, and its room comes back.
	c.awaitFields(`^0$`, namespace, "riskbudget/acme", "{.status.limits[0].reserved}")
	c.awaitReply(agents[0], tool.URL+"/v1/orders", "10000", "BudgetExceeded")
	if tool.Arrived() != 48 {
		c.Errorf("%d orders arrived, want 48", tool.Arrived())
	}
	c.Await(`acme +Enforce +249937.43 +62.57 +250000 +USD +24h +True +Enforcing`, "get", "riskbudgets", "-n", namespace)
	c.Await(`Normal +Enforcing +riskbudget/acme`, "get", "events", "-n", namespace)
}

func sidecarDiesAfterForwarding(c *cluster, namespace string) {
	agent, sidecar := c.enforce(namespace, "10")
	tool := testenv.NewTool(c, func(http.ResponseWriter, *http.Request) { sidecar.Kill() })
	agent.Pay(tool.URL+"/pay", "7")
	c.awaitFields(`^0 7$`, namespace, "riskbudget/top", "{.status.limits[0].reserved} {.status.limits[0].committed}")
}

func objectsApplyInAnyOrder(c *cluster, namespace string) {
	if out := c.Apply(testenv.Budget(namespace, "child", "parent: {name: top}, "+usd("5"))); !strings.Contains(out, "Warning: ") {
		c.Errorf("no warning: %s", out)
	}
	c.Await(`child +top .* False +ParentMissing`, "get", "riskbudgets", "-n", namespace)
	c.Await(`Warning +ParentMissing`, "get", "events", "-n", namespace)
	agent, _ := c.startSidecar(namespace, "a")
	tool := testenv.NewTool(c, nil)
	if reply := agent.Pay(tool.URL+"/pay", "1"); reply.Error["code"] != "BudgetNotReady" {
		c.Errorf("without the parent: %+v", reply)
	}
	c.Apply(testenv.Budget(namespace, "top", usd("10")))
	c.awaitReply(agent, tool.URL+"/pay", "5", "")
	c.Await(`child +top +Enforce +5 +0 (.|\n)*top +Enforce +5 +5 `, "get", "riskbudgets", "-n", namespace)

	c.Do("patch", "riskbudget/child", "-n", namespace, "--type=merge", "-p", `{"spec": {"mode": "Observe"}}`)
	c.awaitReply(agent, tool.URL+"/pay", "2", "")
	c.Do("wait", "--for=condition=Overdrawn", "riskbudget/child", "-n", namespace)
	c.awaitFields(`^2 2$`, namespace, "riskbudget/child", "{.metadata.generation} {.status.observedGeneration}")
}

func webhooksNameTheFieldAndTheFix(c *cluster, namespace string) {
	c.Apply(testenv.Budget(namespace, "top", usd("150000.50")) +
		testenv.Budget(namespace, "child", "parent: {name: top}") +
		testenv.Budget(namespace, "x", "parent: {name: z}"))
	badClass := testenv.Class("bad", `reversibility: Irreversible, match: [{http: {hosts: [a]}}],
  charges: [{unit: USD, value: args.amount *}]`)
	for _, tc := range []struct{ verb, yaml, field, fix string }{
		{"apply", testenv.Budget(namespace, "z", "parent: {name: x}"), "spec.parent", "cycle (z -> x -> z)"},
		{"apply", testenv.Budget(namespace, "second", ""), "spec.parent", "add parent: {name: top}"},
		{"apply", testenv.Budget(namespace, "child", "parent: {name: x}"), "spec.parent", "delete the budget and create it again"},
		{"apply", testenv.Budget(namespace, "top", usd("1m")), "spec.limits[0].amount", "write 1M or 0.001"},
		{"apply", testenv.Budget(namespace, "top", usd(`"250,000"`)), "spec.limits[0].amount", "write 250000 or 250.000"},
		{"apply", testenv.Budget(namespace, "top", usd("[1]")), "spec.limits[0].amount", "write digits"},
		{"delete", testenv.Budget(namespace, "top", ""), "spec.parent", "(webhook/child); delete them first"},
		{"apply", badClass, "spec.charges[0].value", "does not compile at column 14"},
	} {
		c.Refused(tc.yaml, []string{tc.verb, "-f", "-"}, tc.field, tc.fix)
	}
	c.Await(`top +Enforce +0 +150000.50 `, "get", "riskbudgets", "-n", namespace)

	// A namespace that is being deleted must not be held up.
	c.Do("delete", "namespace", namespace, "--wait=false")
	c.Do("delete", "riskbudget/top", "-n", namespace)
}

func classEditNeedsNoRestart(c *cluster, namespace string) {
	agent, _ := c.enforce(namespace, "100")
	target := testenv.NewTool(c, nil).URL + "/wire"
	class := func(maxValue string) string {
		return testenv.Class("wire", `reversibility: Irreversible, match: [{http: {hosts: [127.0.0.1], path: /wire}}],
  charges: [{unit: USD, value: 1, maxValue: `+maxValue+"}]")
	}
	c.awaitReply(agent, target, "1", "Unclassified")
	for _, step := range []struct{ maxValue, code string }{{"0.5", "ValueTooLarge"}, {"5", ""}} {
		c.Apply(class(step.maxValue))
		applied := time.Now()
		c.awaitReply(agent, target, "1", step.code)
		c.Logf("the edit took effect %v after kubectl returned", time.Since(applied))
	}
	c.Do("delete", "effectclass/wire")
	c.awaitReply(agent, target, "1", "Unclassified")
}

func bothSidesConverge(c *cluster, namespace string) {
	agent, _ := c.enforce(namespace, "10")
	tool := testenv.NewTool(c, nil)
	c.awaitReply(agent, tool.URL+"/pay", "4", "")

	c.manager.Kill()
	c.Do("delete", "riskbudget/top", "-n", namespace)
	c.startManager()
	c.awaitReply(agent, tool.URL+"/pay", "0", "NoBudget")

	c.ledgerd.Kill()
	c.Apply(testenv.Budget(namespace, "top", usd("9")))
	c.Await(`Unknown +LedgerUnavailable`, "get", "riskbudgets", "-n", namespace)
	if reply := agent.Send("GET", tool.URL, ""); reply.Status != http.StatusOK {
		c.Errorf("a free call without the ledger: %+v", reply)
	}
	c.startLedger()
	c.Await(`top +Enforce +4 +5 +9 .* Enforcing`, "get", "riskbudgets", "-n", namespace)
}

func statusIsWrittenOnChangeAtABoundedRate(c *cluster, namespace string) {
	agent, _ := c.enforce(namespace, "1M")
	tool := testenv.NewTool(c, nil)
	watchArgs := []string{"get", "riskbudgets", "-n", namespace, "--watch", "-o", `jsonpath={.status.limits[0].committed}{"\n"}`}
	watch := testenv.Start(c, c.Command[0], slices.Concat(c.Command[1:], watchArgs)...)
	watch.Await(c, `0\n`)
	start := time.Now()
	for time.Since(start) < 4*time.Second {
		c.awaitReply(agent, tool.URL+"/pay", "1", "")
	}
	watch.Await(c, fmt.Sprintf(`\n%d\n`, tool.Arrived()))
	writes := strings.Count(watch.Output(), "\n") - 1
	allowed := 1 + int(time.Since(start)/(2*time.Second))
	if writes > allowed {
		c.Errorf("%d calls made %d writes, want at most %d", tool.Arrived(), writes, allowed)
	}

	// The API server hides a write that changes nothing, except in its metrics.
	requests := func() string {
		var lines []string
		for line := range strings.Lines(c.Do("get", "--raw", "/metrics")) {
			isOurStatus := strings.Contains(line, `group="irbudget.dev"`) && strings.Contains(line, `subresource="status"`)
			if strings.HasPrefix(line, "apiserver_request_total") && isOurStatus {
				lines = append(lines, line)
			}
		}
		return strings.Join(lines, "")
	}
	before := requests()
	time.Sleep(4 * time.Second)
	if after := requests(); after != before || before == "" {
		c.Errorf("an idle operator wrote status:\n%s\nthen\n%s", before, after)
	}
}

func lostHistoryMustBeAccepted(c *cluster, namespace string) {
	agent, _ := c.enforce(namespace, "10")
	tool := testenv.NewTool(c, nil)
	accepted := ""
	for range 2 { // the first acceptance must not cover the second loss
		c.awaitReply(agent, tool.URL+"/pay", "10", "")
		c.Await(`top +Enforce +10 +0 .* Enforcing`, "get", "riskbudgets", "-n", namespace)
		c.ledgerd.Kill()
		c.data = c.suite.TempDir()
		c.dsn = ""
		c.startLedger()
		const advice = `kubectl annotate .* (irbudget.dev/accept-gap=gap-\w+)`
		annotation := c.awaitFields(advice, namespace, "riskbudget/top", "{.status.conditions[*].message}")[1]
		if reply := agent.Pay(tool.URL+"/pay", "1"); reply.Error["code"] != "HistoryLost" || annotation == accepted {
			c.Fatalf("on a new volume, with %s: %+v", annotation, reply)
		}
		accepted = annotation
		c.Do("annotate", "--overwrite", "riskbudget/top", "-n", namespace, annotation)
		c.Await(`top +Enforce +0 +10 .* Enforcing`, "get", "riskbudgets", "-n", namespace)
	}
	if tool.Arrived() != 2 {
		c.Errorf("%d calls arrived", tool.Arrived())
	}
}

func parentElsewhereMustConsent(c *cluster, namespace string) {
	const team = "team"
	c.Apply(testenv.Namespace(team, "irbudget.dev/govern: enabled"))
	agent, _ := c.enforce(team, "10")
	tool := testenv.NewTool(c, nil)
	c.awaitReply(agent, tool.URL+"/pay", "4", "")

	c.Do("delete", "riskbudget/top", "-n", team)
	c.Apply(testenv.Budget(namespace, "org", "allowChildrenFrom: {matchLabels: {org: acme}}, "+usd("5")) +
		testenv.Budget(team, "top", "parent: {name: org, namespace: "+namespace+"}, "+usd("10")))
	c.Await(`False +ParentRefuses`, "get", "riskbudgets", "-n", team)
	c.awaitReply(agent, tool.URL+"/pay", "0", "BudgetNotReady")

	c.Do("label", "namespace", team, "org=acme")
	c.awaitReply(agent, tool.URL+"/pay", "5", "")
	if reply := agent.Pay(tool.URL+"/pay", "1"); reply.Error["budget"] != namespace+"/org" {
		c.Errorf("the parent does not bind: %+v", reply)
	}
	c.Await(`top +org +Enforce +9 +1 .* Enforcing`, "get", "riskbudgets", "-n", team)
	c.Refused("", []string{"delete", "riskbudget/org", "-n", namespace}, "team/top")

	c.Do("label", "namespace", team, "org-")
	c.awaitReply(agent, tool.URL+"/pay", "0", "BudgetNotReady")
	c.Await(`top +org +Enforce +9 +1 .* ParentRefuses`, "get", "riskbudgets", "-n", team)
	c.Do("delete", "riskbudget/org", "-n", namespace)
}

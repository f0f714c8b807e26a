// Package local_test runs the irbudget binary as a user would.
package local_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

func TestCommandLine(t *testing.T) {
	const (
		curl = `curl -sS -w '%{http_code} %{http_version}' -H 'Content-Type: application/json' -d '{"amount": 2}' $URL`
		// Java sends nothing for loopback to a proxy, unless told to.
		java    = "java -Dhttp.nonProxyHosts= Agent.java $URL"
		openssl = "openssl s_client -proxy $PROXY -connect tool.test:443 -servername tool.test " +
			"-verify_hostname tool.test -x509_strict </dev/null"
	)
	tests := map[string]func(*workspace){
		"spend 4 of 10, kill -9, and exactly 6 more pass": testKill,
		"a call in flight at a kill -9 stays charged":     testKillInFlight,
		"edits are reloaded, unless they are bad":         testReload,

		"curl over HTTPS":                        withPrintedVariables("curl", curl, "200 2", "2"),
		"Java over HTTPS":                        withPrintedVariables("java", java, "status 200", "3"),
		"strict verification, as in Python 3.13": withPrintedVariables("openssl", openssl, "Verification: OK", "0"),

		"status, doctor, version and completion": testStatus,
		"audit":                                  testAudit,
		"verify, backup and restore":             testVerifyAndRestore,
		"suggest":                                testSuggest,
		"Prometheus":                             testPrometheus,
		"spans, and no secrets":                  testSpansAndLogs,
		"settle":                                 testSettle,
		"approve, revoke and freeze":             testDecisions,
		"simulate":                               testSimulate,
		"calibrate":                              testCalibrate,
		"replay":                                 testReplay,
		"explain":                                testExplain,
		"sign":                                   testSign,
		"huge bodies under a memory cap":         testMemory,
		"check":                                  testCheck,
		"mistakes are explained":                 testMistakes,

		"settle books nothing from a doubtful file": testSettleBooksNothingFromADoubtfulFile,
		"settle checks every page first":            testSettleChecksEveryPageFirst,
		"settle's dry run and correction":           testSettleDryRunAndCorrection,
		"an older ledger":                           testOlderLedger,
		"capabilities":                              testCapabilities,
		"holds":                                     testHolds,
		"repair":                                    testRepair,
		"a fault raises an alert":                   testFaultAlert,
		"status warns of an uncharged unit":         testStatusWarnsOfAnUnchargedUnit,
	}
	w := newWorkspace(t)
	for name, test := range tests {
		w.inFreshWorkspace(name, test)
	}
}

func testKill(w *workspace) {
	tool := testenv.NewTool(w, nil)
	p, agent, _ := w.start()
	testenv.Together(4, func(int) testenv.Reply { return agent.Pay(tool.URL+"/pay", "1") })
	p.Kill()
	p, agent, _ = w.start()
	statuses := testenv.Together(20, func(int) testenv.Reply { return agent.Pay(tool.URL+"/pay", "1") })
	if statuses[200] != 6 || tool.Arrived() != 10 {
		w.Errorf("the replies were %v, and %d calls arrived", statuses, tool.Arrived())
	}
	testenv.Check(w, p.Stop())
}

func testKillInFlight(w *workspace) {
	p, agent, _ := w.start()
	tool := testenv.NewTool(w, func(http.ResponseWriter, *http.Request) { p.Kill() })
	agent.Pay(tool.URL+"/pay", "7")
	_, _, ledger := w.start()
	testenv.AwaitSettled(w, ledger, "ns", "7")
}

func testReload(w *workspace) {
	tool := testenv.NewTool(w, nil)
	p, agent, _ := w.start()
	await := func(amount, code string) {
		w.Helper()
		testenv.Eventually(w, func() error {
			if reply := agent.Pay(tool.URL+"/pay", amount); reply.Error["code"] != code || reply.Status == 0 {
				return fmt.Errorf("got %+v", reply)
			}
			return nil
		})
	}
	await("10", "")
	w.writePolicy(testenv.Payments + limit("1m"))
	p.Await(w, `Keeping the last good policy.*policy.yaml:\d+.*write 1M`)
	await("1", "BudgetExceeded")
	w.writePolicy(testenv.Payments + limit("15"))
	await("5", "")
	await("1", "BudgetExceeded")
	frozen := testenv.Budget("ns", "metals", "parent: {name: top}, frozen: true, selector: {podSelector: {matchLabels: {team: metals}}}")
	w.writePolicy(testenv.Payments + limit("15") + frozen)
	await("1", "BudgetFrozen")
	w.writePolicy(limit("15"))
	await("1", "Unclassified")
}

func testCheck(w *workspace) {
	w.expect(0, "^ok: ", "check", "-f", filepath.Join(testenv.Root(w), "config/samples"))
	w.writePolicy(limit("1m"))
	badAmount := regexp.QuoteMeta(w.policy() + ":5: RiskBudget ns/top: spec.limits[0].amount: ")
	w.expect(1, "^"+badAmount, "check", "-f", w.dir)
	out, exit := w.run("check", "-f", w.dir, "-o", "json")
	var report struct {
		Valid  bool
		Errors []struct{ Line int }
	}
	testenv.Check(w, json.Unmarshal([]byte(out), &report))
	if exit != 1 || report.Valid || report.Errors[0].Line != 5 {
		w.Errorf("as JSON: exit %d, %s", exit, out)
	}
}

func testMistakes(w *workspace) {
	w.start()
	for _, tc := range []struct {
		args []string
		exit int
		want string
	}{
		{w.localArgs(), 1, "in use by another process"},
		{w.localArgs("--data", w.TempDir(), "--admin", ":0"), 1, "not a loopback address"},
		{w.localArgs("--agent", "buyer"), 2, "NAMESPACE/SERVICEACCOUNT=HOST:PORT"},
		{w.localArgs("-f", "absent.yaml"), 1, "absent.yaml: no such file"},
		{w.localArgs("--extra-roots", w.policy()), 1, "holds no certificate"},
		{[]string{"check"}, 2, `"filename" not set`},
		{[]string{"check", "-f", w.dir, "-o", "xml"}, 2, "text or json"},
	} {
		if out, exit := w.run(tc.args...); exit != tc.exit || !strings.Contains(out, tc.want) {
			w.Errorf("%v: exit %d, %s", tc.args, exit, out)
		}
	}
}

package local_test

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"

	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/testenv"
)

// startDamaged runs a damaged ledger under a lifetime limit, so that today's date does not matter.
func (w *workspace) startDamaged(damage string) (testenv.Agent, *ledgerclient.Client) {
	testenv.CopyDamagedLedger(w, damage, filepath.Join(w.dir, "data"))
	w.writePolicy(testenv.Payments + testenv.Budget("ns", "top", "limits: [{unit: USD, amount: 100, lifetime: true}]"))
	_, agent, ledger := w.start()
	return agent, ledger
}

func (w *workspace) expectMetric(address, line string) {
	w.Helper()
	testenv.Eventually(w, func() error {
		metrics := testenv.Agent{Client: http.DefaultClient}.Send(http.MethodGet, "http://"+address+"/metrics", "").Body
		if !strings.Contains(metrics, line+"\n") {
			return fmt.Errorf("the metrics lack %s", line)
		}
		return nil
	})
}

func testRepair(w *workspace) {
	cases := []struct {
		damage, code string
		// flag mends the damage, and otherFlag does not.
		flag, otherFlag string
		// plan and result match the output of the dry run and of the repair.
		plan, result string
		committed    string
	}{
		{
			damage:    "total",
			code:      "TotalDamaged",
			flag:      "--totals",
			otherFlag: "--clock",
			plan:      `1 account would change:\n.*\nns/top +- +USD +-35 +5\n`,
			result:    "1 account changed",
			committed: "5",
		},
		{
			damage:    "clock",
			code:      "ClockBehind",
			flag:      "--clock",
			otherFlag: "--totals",
			plan:      `would move back by \d+d`,
			result:    `moved back by \d+d`,
			committed: "90",
		},
	}
	for _, tc := range cases {
		w.inFreshWorkspace(tc.damage, func(w *workspace) {
			agent, ledger := w.startDamaged(tc.damage)
			address := ledger.Addresses[0]
			verb := w.withAdmin(address)
			metric := `irbudget_ledger_fault{code="` + tc.code + `",tenant="ns"} `
			fault := `\(` + tc.code + `\)(?s:.*)irbudget repair ` + tc.flag + " -n ns"

			// None of these mends the fault, so each of the later ones still finds it.
			verb(0, tc.plan, "repair", tc.flag, "--dry-run")
			verb(0, `"code": "`+tc.code+`"`, "repair", "-o", "json")
			verb(0, "has a fault "+fault, "repair", tc.otherFlag)
			verb(0, "has a fault "+fault, "repair")
			verb(0, "^LEDGER FAULT in ns "+fault, "status")
			verb(1, "problem +The ledger of ns has a fault "+fault, "doctor")
			w.expectMetric(address, metric+"1")

			verb(0, "(?s)"+tc.result+".*The ledger of ns reports no fault", "repair", tc.flag)
			verb(0, "^The ledger of ns reports no fault.\n$", "repair")
			verb(0, "^ns/top ", "status")
			verb(0, "^ok", "doctor")
			verb(0, "Repaired .*by "+w.username(), "audit", "--kind", "repaired")
			w.expectMetric(address, metric+"0")
			testenv.AwaitSettled(w, ledger, "ns", tc.committed)
			if reply := agent.Pay(testenv.NewTool(w, nil).URL+"/pay", "10"); reply.Status != http.StatusOK {
				w.Errorf("after the repair: %+v", reply)
			}
			verb(1, "other", "repair", "-n", "other")
		})
	}
}

func testFaultAlert(w *workspace) {
	_, ledger := w.startDamaged("total")
	awaitSeries := w.startPrometheus(ledger.Addresses[0])
	awaitSeries(`ALERTS{alertname="IrbudgetLedgerFault", tenant="ns", code="TotalDamaged"}`)
}

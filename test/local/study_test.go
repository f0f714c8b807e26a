package local_test

import (
	"fmt"
	"path/filepath"
	"strings"

	"irbudget.dev/irbudget/internal/testenv"
)

func testSimulate(w *workspace) {
	w.expect(0, `(?s)^{\n  "arm": "local",.*"overdraw": 1,.*"approved_exposure": 0`, "simulate", "--arm", "local", "--runs", "5", "-o", "json")
	w.expect(0, `(?m)^budget,0.0000,`, "simulate", "--arm", "budget", "--runs", "5", "--set", "agents=20", "-o", "csv")
	w.expect(2, `no setting "agent"; there are agents`, "simulate", "--set", "agent=2")
	w.expect(2, `no arm "nope"`, "simulate", "--arm", "nope")
	w.expect(0, `Recommended: at most [34]\d{5} USD on procurement/acme`, "simulate", "--runs", "40", "-f", filepath.Join(testenv.Root(w), "config/samples/procurement.yaml"))
}

func testCalibrate(w *workspace) {
	w.write("# kept\n" + strings.Replace(testenv.Payments, "value: args.amount", "value: args.amount, recovery: {fixed: 0.9}", 1))
	receipts := "receipt,value,loss\n"
	for i := range 100 {
		receipts += fmt.Sprintf("r%d,100,%d\n", i, i)
	}
	path := w.file("receipts.csv", receipts)
	w.expect(0, `(?s)89 of 100 losses beat the charge of 10.0%.*Underpriced.*# kept.*recovery: {beta: {alpha: 0.9\d, beta: 0.9\d}}`, "calibrate", "-f", w.policy(), path)
	w.expect(0, `"verdict": "Underpriced"`, "calibrate", "-f", w.policy(), path, "--write", "-o", "json")
	w.expect(0, `Plausible`, "calibrate", "-f", w.policy(), path)
	w.expect(0, `0 of 1 .*a fit needs 20`, "calibrate", "-f", w.policy(), w.file("settled.json", `{"results": [{"line": 1, "repeat": true, "receipt": "a", "value": "2", "loss": "1"}]}`))
	w.expect(1, `yen.csv:2: the loss "¥1" says ¥`, "calibrate", "-f", w.policy(), w.file("yen.csv", "receipt,value,loss\na,$2,¥1\n"))
	w.expect(1, `bare.csv:2: has no value`, "calibrate", "-f", w.policy(), w.file("bare.csv", "receipt,loss\na,1\n"))
}

func testReplay(w *workspace) {
	trace := w.file("trace.jsonl", strings.Repeat(`{"name": "pay", "input": {"amount": 6}}`+"\n", 2)+`{"name": "wipe", "input": {}}`)
	w.expect(0, `tool_calls +3\neffects +2 .*\ncharged +6 USD\ndenied +1 BudgetExceeded, 1 Unclassified`, "replay", "-f", w.policy(), trace)
	other := w.file("other.json", `{"a": 1}`)
	w.expect(0, `(?s)skipping .*other.json.*"effects": 3`, "replay", w.dir, "-o", "json")
	w.expect(1, `is not an AgentDojo`, "replay", other)
	w.expect(1, `cut.jsonl: the JSON from line 2`, "replay", w.file("cut.jsonl", "{}\n{\"name\": "))
}

package local_test

import (
	"fmt"
	"path/filepath"
	"strings"

	"irbudget.dev/irbudget/internal/testenv"
)

func testSimulate(w *workspace) {
	simulate := w.withArgs("simulate")
	simulate(0, `(?s)^{\n  "arm": "local",.*"overdraw": 1,.*"approved_exposure": 0`, "--arm", "local", "--runs", "5", "-o", "json")
	simulate(0, `(?m)^budget,0.0000,`, "--arm", "budget", "--runs", "5", "--set", "agents=20", "-o", "csv")
	simulate(2, `no setting "agent"; there are agents`, "--set", "agent=2")
	simulate(2, `no arm "nope"`, "--arm", "nope")
	sample := filepath.Join(testenv.Root(w), "config/samples/procurement.yaml")
	simulate(0, `Recommended: at most [34]\d{5} USD on procurement/acme`, "--runs", "40", "-f", sample)
}

func testCalibrate(w *workspace) {
	w.writePolicy("# kept\n" + strings.Replace(testenv.Payments, "value: args.amount", "value: args.amount, recovery: {fixed: 0.9}", 1))
	receipts := "receipt,value,loss\n"
	for i := range 100 {
		receipts += fmt.Sprintf("r%d,100,%d\n", i, i)
	}
	path := w.file("receipts.csv", receipts)
	calibrate := w.withArgs("calibrate", "-f", w.policy())
	calibrate(0, `(?s)89 of 100 losses beat the charge of 10.0%.*Underpriced.*# kept.*recovery: {beta: {alpha: 0.9\d, beta: 0.9\d}}`, path)
	calibrate(0, `"verdict": "Underpriced"`, path, "--write", "-o", "json")
	calibrate(0, `Plausible`, path)
	settled := w.file("settled.json", `{"results": [{"line": 1, "repeat": true, "receipt": "a", "value": "2", "loss": "1"}]}`)
	calibrate(0, `0 of 1 .*a fit needs 20`, settled)
	calibrate(1, `yen.csv:2: the loss "¥1" says ¥`, w.file("yen.csv", "receipt,value,loss\na,$2,¥1\n"))
	calibrate(1, `bare.csv:2: has no value`, w.file("bare.csv", "receipt,loss\na,1\n"))
}

func testReplay(w *workspace) {
	trace := w.file("trace.jsonl", strings.Repeat(`{"name": "pay", "input": {"amount": 6}}`+"\n", 2)+`{"name": "wipe", "input": {}}`)
	w.expect(0, `tool_calls +3\neffects +2 .*\ncharged +6 USD\ndenied +1 BudgetExceeded, 1 Unclassified`, "replay", "-f", w.policy(), trace)
	other := w.file("other.json", `{"a": 1}`)
	w.expect(0, `(?s)skipping .*other.json.*"effects": 3`, "replay", w.dir, "-o", "json")
	w.expect(1, `is not an AgentDojo`, "replay", other)
	w.expect(1, `cut.jsonl: the JSON from line 2`, "replay", w.file("cut.jsonl", "{}\n{\"name\": "))
}

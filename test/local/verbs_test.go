package local_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"irbudget.dev/irbudget/internal/testenv"
)

func (w *workspace) expect(exit int, pattern string, args ...string) string {
	w.Helper()
	out, got := w.run(args...)
	if got != exit || !regexp.MustCompile(pattern).MatchString(out) {
		w.Fatalf("%s: exit %d, want %d and %s:\n%s", strings.Join(args, " "), got, exit, pattern, out)
	}
	return out
}

func (w *workspace) file(name, content string) string {
	path := filepath.Join(w.dir, name)
	testenv.Check(w, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func testSettle(w *workspace) {
	w.write(limit("100") + strings.Replace(testenv.Payments, "charges:", "receipt: {id: response.body.id}, charges:", 1))
	p, agent, ledger := w.start()
	tool := testenv.NewTool(w, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = fmt.Fprintf(w, `{"id": %q}`, r.FormValue("id"))
	})
	agent.Pay(tool.URL+"/pay?id=a", "10")
	agent.Pay(tool.URL+"/pay?id=b", "20")
	testenv.AwaitSettled(w, ledger, "ns", "30")
	p.Kill()
	_, agent, ledger = w.start()
	settle := []string{"settle", "--allow-large-losses", "--admin", ledger.Addresses[0]}

	w.expect(1, `line 3: the loss "1,5" is ambiguous`, append(settle, w.file("bad.csv", "receipt;loss\na;0\nb;1,5\n"))...)
	w.expect(1, `(?s)losses.csv:4: "c": the ledger has no such receipt.*2 settled, 0 settled before, 1 failed`, append(settle, w.file("losses.csv", "\ufeffreceipt,loss\na,0\nb,150\nc,1\n"))...)
	w.expect(0, `"repeated": 1`, append(settle, "-o", "json", w.file("again.jsonl", `{"receipt": "b", "loss": 150}`))...)
	w.expect(1, `already settled, at 150 USD`, append(settle, w.file("other.jsonl", `{"receipt": "b", "loss": 1}`))...)
	if testenv.AwaitSettled(w, ledger, "ns", "150"); agent.Pay(tool.URL+"/pay", "1").Status != http.StatusForbidden {
		w.Error("a loss above the limit left room")
	}
	w.expect(0, `0 free of 100 USD.*\nDecision +Denied \(BudgetExceeded\)`, "explain", "--admin", ledger.Addresses[0], "-d", "amount=1", "127.0.0.1/pay")
}

func testExplain(w *workspace) {
	sample := []string{"explain", "-f", filepath.Join(testenv.Root(w), "config/samples/procurement.yaml")}
	priced := `args.amount = 10000 USD, x 52.0703% .* = 5207.03 USD\n.*\nBudget +procurement/acme: 250000 free .* <- binds first\nDecision +Admitted`
	w.expect(0, `supplier-order: spec.match\[0\], http .*\n.*`+priced, append(sample, "--", "curl", "-sS", "-X", "POST", "--json", `{"amount": 10000}`, "http://127.0.0.1/v1/orders")...)
	w.expect(0, priced, append(sample, "-F", "amount=10000", "http://127.0.0.1/v1/orders")...)
	w.expect(0, `spec.match\[1\], mcp .*\n.*`+priced, append(sample, "--tool", "place_order", "--args", `{"amount": 10000}`)...)
	w.expect(0, `"decision": "Free"`, append(sample, "-o", "json", "http://127.0.0.1/x")...)
	w.expect(0, `Denied \(Unclassified\): .*an operator can add`, append(sample, "-X", "DELETE", "http://127.0.0.1/x")...)
	w.expect(0, `Denied \(NoBudget\)`, append(sample, "--agent", "other/a", "--tool", "place_order", `{"amount": 1}`)...)
	w.expect(2, "give one URL", sample...)
}

func testSign(w *workspace) {
	key := filepath.Join(w.dir, "signer.pem")
	trusted := []string{"check", "-f", w.policy(), "--trusted-key", w.file("signer.pub", w.expect(0, "PUBLIC KEY", "sign", "--key", key, "--generate"))}
	w.expect(1, "exists", "sign", "--key", key, "--generate")
	w.expect(1, "only signed classes", trusted...)
	w.write("# kept\n" + testenv.Payments + limit("10"))
	signed := w.expect(0, "# kept", "sign", "--key", key, "-f", w.policy())
	w.expect(0, "^$", "sign", "--key", key, "-f", w.policy(), "--write")
	w.expect(0, "ok: 1 budget, 2 classes", trusted...)
	for _, altered := range []string{strings.Replace(signed, "args.amount", "args.amount / 2", 1), strings.Replace(signed, "name: pay", "name: other", 1)} {
		w.write(altered)
		w.expect(1, "has changed since it was signed", trusted...)
	}
	w.expect(0, `"quote": sha256:[0-9a-f]{64}\n`, "pin", w.file("tools.json", `{"result": {"tools": [{"name": "quote"}]}}`))
}

func testDecisions(w *workspace) {
	w.write(testenv.Payments + testenv.Budget("ns", "top", "escalation: {}, "+testenv.USD("0")))
	p, agent, _ := w.start()
	target := testenv.NewTool(w, nil).URL + "/pay"
	pay := func(amount, code string) testenv.Reply {
		w.Helper()
		reply := agent.Pay(target, amount)
		if reply.Error["code"] != code || reply.Status == 0 {
			w.Fatalf("got %v, want %q", reply, code)
		}
		return reply
	}
	request := pay("5", "BudgetExceeded").Error["exception"]
	p.Await(w, request+".* is Pending")
	verb := func(exit int, pattern string, args ...string) {
		w.Helper()
		w.expect(exit, pattern, append(args, "--admin", p.Await(w, `ready admin=(\S+) `)[1])...)
	}
	verb(0, request+" approved", "approve", request)
	verb(0, "budget ns/top frozen", "freeze", "top")
	p.Kill()
	p, agent, _ = w.start()
	pay("1", "BudgetFrozen")
	verb(0, "unfrozen", "unfreeze", "top")
	pay("1", "")
	verb(0, `"result": "Revoked"`, "revoke", request, "-o", "json")
	verb(1, "is Revoked, so it cannot be Approved", "approve", request)
	verb(1, "there is no budget ns/nope", "freeze", "nope")
	pay("1", "BudgetExceeded")
}

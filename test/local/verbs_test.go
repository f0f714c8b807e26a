package local_test

import (
	"net/http"
	"path/filepath"
	"strings"

	"irbudget.dev/irbudget/internal/testenv"
)

func testSettle(w *workspace) {
	w.writePolicy(limit("100") + paymentsWithReceipts)
	p, agent, ledger := w.start()
	tool := testenv.NewTool(w, replyWithReceipt)
	agent.Pay(tool.URL+"/pay?id=a", "10")
	agent.Pay(tool.URL+"/pay?id=b", "20")
	testenv.AwaitSettled(w, ledger, "ns", "30")
	p.Kill()
	_, agent, ledger = w.start()
	settle := w.withArgs("settle", "--allow-large-losses", "--admin", ledger.Addresses[0])

	settle(1, `line 3: the loss "1,5" is ambiguous`, w.file("bad.csv", "receipt;loss\na;0\nb;1,5\n"))
	losses := w.file("losses.csv", "\ufeffreceipt,loss\na,0\nb,150\nc,1\n")
	settle(1, `(?s)losses.csv:4: "c": the ledger has no such receipt.*2 settled, 0 settled before, 1 failed`, losses)
	settle(0, `"repeated": 1`, "-o", "json", w.file("again.jsonl", `{"receipt": "b", "loss": 150}`))
	settle(1, `already settled, at 150 USD`, w.file("other.jsonl", `{"receipt": "b", "loss": 1}`))
	testenv.AwaitSettled(w, ledger, "ns", "150")
	if reply := agent.Pay(tool.URL+"/pay", "1"); reply.Status != http.StatusForbidden {
		w.Error("a loss above the limit left room")
	}
	verb := w.withAdmin(ledger.Addresses[0])
	verb(0, `0 free of 100 USD.*\nDecision +Denied \(BudgetExceeded\)`, "explain", "-d", "amount=1", "127.0.0.1/pay")
}

func testExplain(w *workspace) {
	explain := w.withArgs("explain", "-f", filepath.Join(testenv.Root(w), "config/samples/procurement.yaml"))
	const priced = `args.amount = 10000 USD, x 52.0703% .* = 5207.03 USD\n.*\n` +
		`Budget +procurement/acme: 250000 free .* <- binds first\nDecision +Admitted`
	pasted := []string{"--", "curl", "-sS", "-X", "POST", "--json", `{"amount": 10000}`, "http://127.0.0.1/v1/orders"}
	explain(0, `supplier-order: spec.match\[0\], http .*\n.*`+priced, pasted...)
	explain(0, priced, "-F", "amount=10000", "http://127.0.0.1/v1/orders")
	explain(0, `spec.match\[1\], mcp .*\n.*`+priced, "--tool", "place_order", "--args", `{"amount": 10000}`)
	explain(0, `"decision": "Free"`, "-o", "json", "http://127.0.0.1/x")
	explain(0, `Denied \(Unclassified\): .*an operator can add`, "-X", "DELETE", "http://127.0.0.1/x")
	explain(0, `Denied \(NoBudget\)`, "--agent", "other/a", "--tool", "place_order", `{"amount": 1}`)
	explain(2, "give one URL")
}

func testSign(w *workspace) {
	key := filepath.Join(w.dir, "signer.pem")
	publicKey := w.expect(0, "PUBLIC KEY", "sign", "--key", key, "--generate")
	trusted := []string{"check", "-f", w.policy(), "--trusted-key", w.file("signer.pub", publicKey)}
	w.expect(1, "exists", "sign", "--key", key, "--generate")
	w.expect(1, "only signed classes", trusted...)
	w.writePolicy("# kept\n" + testenv.Payments + limit("10"))
	signed := w.expect(0, "# kept", "sign", "--key", key, "-f", w.policy())
	w.expect(0, "^$", "sign", "--key", key, "-f", w.policy(), "--write")
	w.expect(0, "ok: 1 budget, 2 classes", trusted...)
	cheaper := strings.Replace(signed, "args.amount", "args.amount / 2", 1)
	renamed := strings.Replace(signed, "name: pay", "name: other", 1)
	for _, altered := range []string{cheaper, renamed} {
		w.writePolicy(altered)
		w.expect(1, "has changed since it was signed", trusted...)
	}
	w.expect(0, `"quote": sha256:[0-9a-f]{64}\n`, "pin", w.file("tools.json", `{"result": {"tools": [{"name": "quote"}]}}`))
}

func testDecisions(w *workspace) {
	w.writePolicy(testenv.Payments + testenv.Budget("ns", "top", "escalation: {}, "+testenv.USD("0")))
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

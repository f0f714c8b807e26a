package local_test

import (
	"encoding/json"
	"net/http"
	"regexp"
	"strings"

	"irbudget.dev/irbudget/internal/testenv"
)

// post calls the agent's API of a running irbudget local, and returns the token or id in its reply.
func (w *workspace) post(p *testenv.Process, path, body string, headers ...string) string {
	w.Helper()
	api := p.Await(w, `IRBUDGET_URL='([^']+)'`)[1]
	reply := testenv.Agent{Client: http.DefaultClient}.Send(http.MethodPost, api+path, body, headers...)
	var made struct{ Token, ID string }
	if err := json.Unmarshal([]byte(reply.Body), &made); err != nil || made.Token+made.ID == "" {
		w.Fatalf("%s: %+v", path, reply)
	}
	return made.Token + made.ID
}

func testCapabilities(w *workspace) {
	p, agent, ledger := w.start()
	verb := w.withAdmin(ledger.Addresses[0])
	tool := testenv.NewTool(w, nil)
	spend := func(token string) int {
		return agent.Send(http.MethodPost, tool.URL+"/pay", `{"amount": 1}`, "Irbudget-Capability", token).Status
	}
	verb(0, "There are no capabilities", "capabilities")
	token := w.post(p, "/v1/capabilities", `{"amounts": [{"unit": "USD", "amount": "8"}]}`)
	narrow := w.post(p, "/v1/capabilities", `{"amounts": [{"unit": "USD", "amount": "3"}], "classes": ["pay"]}`, "Irbudget-Capability", token)
	if status := spend(narrow); status != http.StatusOK {
		w.Fatalf("spending a capability gave %d", status)
	}

	row := regexp.MustCompile(`ns +(\S+) +buyer +7 USD +8 USD +any .* -\n`)
	id := row.FindStringSubmatch(verb(0, row.String(), "capabilities"))[1]
	verb(0, `buyer +2 USD +3 USD +pay .* `+id+`\n`, "capabilities", "-A")
	verb(0, "There are no capabilities in the namespace other", "capabilities", "-n", "other")
	listed := verb(0, `"parent": "`+id+`"`, "capabilities", "-o", "json")
	if strings.Contains(listed, token) || spend(id) == http.StatusOK {
		w.Errorf("the list gives a way to spend the capability:\n%s", listed)
	}
	w.expect(0, id+"\n", "__complete", "capabilities", "revoke", "--admin", ledger.Addresses[0], "")

	verb(1, `there is no capability "nope"`, "capabilities", "revoke", "nope")
	verb(1, "other", "capabilities", "revoke", "other/"+id)
	verb(2, "accepts 1 arg", "capabilities", "revoke")
	verb(0, "capability ns/"+id+" revoked", "capabilities", "revoke", id)
	if spend(token) == http.StatusOK || spend(narrow) == http.StatusOK || tool.Arrived() != 1 {
		w.Errorf("a revoked capability still pays: %d calls arrived", tool.Arrived())
	}
	testenv.AwaitSettled(w, ledger, "ns", "1")
	verb(0, "There are no capabilities", "capabilities")
	verb(0, `"by": ?"`+w.username()+`"`, "audit", "-o", "json")
}

func testHolds(w *workspace) {
	p, agent, ledger := w.start()
	verb := w.withAdmin(ledger.Addresses[0])
	pay := testenv.NewTool(w, nil).URL + "/pay"
	w.post(p, "/v1/holds", `{"url": "`+pay+`", "body": {"amount": 9}, "ttl": "5m"}`)
	if reply := agent.Pay(pay, "5"); reply.Error["code"] != "BudgetExceeded" {
		w.Fatalf("beside the hold: %+v", reply)
	}
	row := regexp.MustCompile(`ns +(\S+) +buyer +9 USD `)
	id := row.FindStringSubmatch(verb(0, row.String(), "holds", "-n", "ns"))[1]
	verb(0, `(?s)"id": "`+id+`".*"expiresAt"`, "holds", "-o", "json")

	verb(0, `"result": "Revoked"`, "holds", "revoke", "ns/"+id, "-o", "json")
	verb(1, "hold", "holds", "revoke", "ns/"+id)
	verb(0, "There are no holds", "holds")
	if reply := agent.Pay(pay, "5"); reply.Status != http.StatusOK {
		w.Errorf("after the hold was revoked: %+v", reply)
	}
	verb(0, `"by": ?"`+w.username()+`"`, "audit", "-o", "json", "--call", id)
}

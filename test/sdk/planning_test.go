package sdk_test

import (
	"encoding/json"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"irbudget.dev/irbudget/internal/testenv"
)

func TestPlanningAPI(t *testing.T) {
	fleet := start(t, testenv.Payments+testenv.Budget("ns", "top", testenv.USD("100")), nil)
	direct := testenv.Agent{Client: http.DefaultClient}
	agent := testenv.NewAgent(t, fleet.Agents[0].Address)
	api := "http://" + fleet.Agents[0].Address + "/irbudget/v1/"
	pay := testenv.NewTool(t, func(_ http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Irbudget-Hold")+r.Header.Get("Irbudget-Capability") != "" {
			t.Errorf("the tool got %v", r.Header)
		}
	}).URL + "/pay"
	expect := func(reply testenv.Reply, status int, pattern string) (secret string) {
		t.Helper()
		if reply.Status != status || !regexp.MustCompile(pattern).MatchString(reply.Body) {
			t.Fatalf("got %d %s, want %d %s", reply.Status, reply.Body, status, pattern)
		}
		var made struct{ ID, Token string }
		_ = json.Unmarshal([]byte(reply.Body), &made) // most replies have neither
		return made.ID + made.Token
	}
	planned := func(amount string) string { return `{"url": "` + pay + `", "body": {"amount": ` + amount + `}}` }

	expect(direct.Send("POST", api+"quote", planned("101")), 200, `"admitted":false.*BudgetExceeded`)
	hold := expect(direct.Send("POST", api+"holds", planned("60")), 200, `"amount":"60".*expiresAt`)
	expect(agent.Send("GET", api+"headroom", ""), 200, `"free":"40"`)
	expect(agent.Pay(pay, "70"), 403, "BudgetExceeded")
	expect(agent.Send("POST", pay, `{"amount": 70}`, "Irbudget-Hold", hold), 200, "")
	expect(direct.Send("DELETE", api+"holds/"+hold, ""), 404, "used by a call")
	hold = expect(direct.Send("POST", api+"holds", planned("30")), 200, "")
	expect(direct.Send("DELETE", api+"holds/"+hold, ""), 200, "")

	token := expect(direct.Send("POST", api+"capabilities", `{"amounts": [{"unit": "USD", "amount": 30}]}`), 200, "cap_")
	const fiveDollars = `{"amounts": [{"unit": "USD", "amount": "5"}]}`
	narrow := expect(direct.Send("POST", api+"capabilities", fiveDollars, "Irbudget-Capability", token), 200, "cap_")
	expect(agent.Pay(pay, "1"), 403, "BudgetExceeded")
	expect(agent.Send("POST", pay, `{"amount": 6}`, "Irbudget-Capability", narrow), 403, "CapabilityExceeded")
	expect(agent.Send("POST", pay, `{"amount": 4}`, "Irbudget-Capability", narrow), 200, "")
	expect(direct.Send("GET", api+"capabilities", "", "Irbudget-Capability", token), 200, `"free":\[{"unit":"USD","amount":"26"`)
	expect(direct.Send("DELETE", api+"capabilities", "", "Irbudget-Capability", token), 200, "")
	expect(direct.Send("GET", api+"capabilities", "", "Irbudget-Capability", narrow), 404, "NotFound")
	testenv.AwaitSettled(t, fleet.Client, "ns", "74")

	expect(direct.Send("POST", api+"holds", `{"ur1": "x"}`), 400, `unknown field \\"ur1`)
	expect(direct.Send("POST", api+"holds", strings.Replace(planned("1"), "{", `{"ttl": "9h", `, 1)), 400, "at most")
	expect(direct.Send("POST", api+"holds", planned("1"), "Sec-Fetch-Site", "cross-site"), 403, "cross-origin")
}

func TestPlanningTools(t *testing.T) {
	fleet := start(t, shopPolicy, nil)
	for _, version := range []string{"2025-03-26", "2025-11-25", "2026-07-28"} {
		transport := &mcp.StreamableClientTransport{Endpoint: "http://" + fleet.Agents[0].Address + "/irbudget/mcp"}
		client := mcp.NewClient(&mcp.Implementation{Name: "agent", Version: "1"}, nil)
		session, err := client.Connect(t.Context(), transport, &mcp.ClientSessionOptions{ProtocolVersion: version})
		testenv.Check(t, err)
		if listed, err := session.ListTools(t.Context(), nil); err != nil || len(listed.Tools) != 2 {
			t.Fatalf("%s: got %v and %v", version, listed, err)
		}
		for want, call := range map[string]mcp.CallToolParams{
			`"free":"100"`: {Name: "headroom"},
			`"amount":"7"`: {Name: "quote", Arguments: json.RawMessage(`{"tool": "order", "arguments": {"amount": 7}}`)},
		} {
			result, err := session.CallTool(t.Context(), &call)
			testenv.Check(t, err)
			if !strings.Contains(result.Content[0].(*mcp.TextContent).Text, want) {
				t.Errorf("%s: got %v, want %s", version, result.Content[0], want)
			}
		}
		testenv.Check(t, session.Close())
	}
}

package envtest_test

import (
	"fmt"
	"net/http"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/testenv"
)

func surgesAndBadPricesShowInStatus(c *cluster, namespace string) {
	budget := testenv.Budget(namespace, "top", "surge: {holdBack: 1s}, portfolio: {}, measure: ExpectedShortfall, "+usd("1M"))
	class := testenv.Class("stressed", `reversibility: Compensatable, correlation: metals, receipt: {id: response.body.id},
  match: [{http: {hosts: [127.0.0.1], methods: [POST], path: /stressed}}],
  charges: [{unit: USD, value: args.amount, recovery: {fixed: 0.9}, stressRecovery: {fixed: 0.5}}]`)
	c.Apply(budget + class)
	c.Await("Enforcing", "get", "riskbudgets", "-n", namespace)
	agent, _ := c.startSidecar(namespace, "a")
	target := testenv.NewTool(c, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = fmt.Fprintf(w, `{"id": %q}`, r.FormValue("id"))
	}).URL + "/stressed?id="
	const balance = `{.status.limits[0].committed} {.status.limits[0].stressed} {.status.conditions[?(@.type=="Surge")].reason}`

	c.awaitReply(agent, target+"first", "100", "")
	c.awaitFields("^50 50 Learning$", namespace, "riskbudget/top", balance)
	c.awaitFields("^10  Calm$", namespace, "riskbudget/top", balance)
	n := 0
	testenv.Eventually(c, func() error {
		for range 20 {
			n++
			agent.Pay(fmt.Sprint(target, n), "100")
		}
		_, err := c.Try("", "wait", "--for=condition=Surge", "--timeout=0", "-n", namespace, "riskbudget/top")
		return err
	})
	c.Await(`Warning +Surge +riskbudget/top +Calls are surging.*metals from`, "get", "events", "-n", namespace)

	request := &ledgerv1.SettleRequest{Namespace: namespace}
	for i := range 10 {
		request.Settlements = append(request.Settlements, &ledgerv1.Settlement{Receipt: fmt.Sprint(i + 1), Loss: "75"})
	}
	// No Service leads to this ledger, so the test takes the ticket there itself.
	const ticketRequest = "---\n{apiVersion: irbudget.dev/v1alpha1, kind: LedgerTicket, metadata: {name: ticket}}"
	ticket, err := c.Try(ticketRequest, "create", "--dry-run=server", "-f", "-", "-o", "jsonpath={.ticket}")
	testenv.Check(c, err)
	_, err = c.ledgerAs(ticket).Settle(c.Context(), request)
	testenv.Check(c, err)
	c.Await(`Warning +PricedUp +effectclass/stressed .*75% USD in `+namespace, "get", "events")
}

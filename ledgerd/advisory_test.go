package ledgerd

import (
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

func TestAllowanceIsTheLeastOnThePath(t *testing.T) {
	advisory := func(amounts string) string { return usd("100") + ", advisory: {perPod: [" + amounts + "]}" }
	five, more := advisory("{unit: USD, amount: 5}"), advisory("{unit: USD, amount: 9}, {unit: EUR, amount: 1}")
	for _, c := range [][3]string{
		{five, more, "5 USD"},
		{more, five, "5 USD"},
		{more, more, "9 USD, 1 EUR"},
		{usd("100"), five, ""},
		{five, usd("100"), ""},
		{five, "mode: Observe", "5 USD"},
		{five + ", frozen: true", five, ""},
	} {
		var got []string
		for _, q := range newHarness(t, top(c[0])+child("workflow", c[1])).allowance(agent("a")) {
			got = append(got, q.Amount+" "+q.Unit)
		}
		if strings.Join(got, ", ") != c[2] {
			t.Errorf("%s above %s allows %q", c[0], c[1], got)
		}
	}
}

func TestForwardedCallIsChargedWhateverThePolicy(t *testing.T) {
	h, req := newHarness(t, top(usd("10")+", frozen: true")), payment("a", "25")
	req.Forwarded = true
	h.spend(req)
	h.crash()
	testenv.AwaitSettled(t, h.Server, "ns", "25")
	h.expect(payment("a", "0"), "BudgetFrozen ns/top")
}

package charge

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/internal/testenv"
)

func class(name, recoveries string) string {
	return testenv.Class(name, "reversibility: Compensatable, match: [{mcp: {hosts: [shop.test], tools: ["+name+"]}}], "+
		"charges: [{unit: USD, value: args.amount, maxValue: 1000, "+recoveries+"}]")
}

var classes = class("tenth", "recovery: {fixed: 0.9}") + class("half", "recovery: {fixed: 0.5}") +
	class("stressed", "recovery: {fixed: 0.9}, stressRecovery: {fixed: 0.2}") + class("beta", "recovery: {beta: {alpha: 6, beta: 2}}")

// propose takes each effect as its value in USD and then its classes, as in "100 tenth half".
func propose(t *testing.T, effects ...string) *Proposal {
	t.Helper()
	_, sources, err := testenv.Policy(t, classes).Encode()
	testenv.Check(t, err)
	var given []*ledgerv1.Effect
	for _, text := range effects {
		words, effect := strings.Fields(text), &ledgerv1.Effect{}
		for _, name := range words[1:] {
			values := []*ledgerv1.Quantity{{Unit: "USD", Amount: words[0]}}
			effect.Valuations = append(effect.Valuations, &ledgerv1.Valuation{Class: name, Values: values})
		}
		given = append(given, effect)
	}
	proposal, err := NewProposal(given, policy.NewRegistry(sources, nil))
	testenv.Check(t, err)
	return proposal
}

func TestPrices(t *testing.T) {
	for name, c := range map[string]struct {
		effects []string
		want    string
	}{
		"the declared recovery":           {[]string{"100 tenth"}, "{[{USD 10}] [] []}"},
		"the dearest class of an effect":  {[]string{"100 tenth half"}, "{[{USD 50}] [] []}"},
		"the sum of a batch":              {[]string{"100 tenth", "10 half"}, "{[{USD 15}] [] []}"},
		"a stress price and its calm one": {[]string{"100 stressed"}, "{[{USD 80}] [{USD 10}] [{#stressed/USD 80}]}"},
		"a value above the most":          {[]string{"1001 tenth"}, "ValueTooLarge"},
		"a class that has been deleted":   {[]string{"1 gone"}, "ClassNotReady"},
	} {
		price, refusal := Pricer{Confidence: 0.95}.Price(propose(t, c.effects...))
		if got := cmp.Or(refusal.GetCode(), fmt.Sprint(price)); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestOnlyALoneUncorrelatedEffectIsDiversified(t *testing.T) {
	pricer := Pricer{Confidence: 0.95}
	tallies := func(correlated bool, effects ...string) int {
		proposal := propose(t, effects...)
		price, _ := pricer.Price(proposal)
		return len(pricer.Diversify(proposal, price, 3, correlated).Tallies)
	}
	got := []int{tallies(false, "100 beta"), tallies(true, "100 beta"), tallies(false, "100 beta", "1 beta"), tallies(false, "100 beta half")}
	if !slices.Equal(got, []int{2, 0, 0, 0}) {
		t.Errorf("got %v tallies", got)
	}
}

package policy

import (
	"slices"
	"strings"
	"testing"

	"k8s.io/apimachinery/pkg/util/validation/field"
	"sigs.k8s.io/yaml"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// specJSON converts a spec, written as the inside of a YAML flow mapping, to the JSON that ledgerd is sent.
func specJSON(spec string) string {
	encoded, err := yaml.YAMLToJSON([]byte("{" + spec + "}"))
	if err != nil {
		panic("the test's spec is not YAML: " + err.Error())
	}
	return string(encoded)
}

// budget declares the budget NAMESPACE/NAME. Its namespace has the label team=NAMESPACE.
func budget(id, spec string) *ledgerv1.Budget {
	namespace, name, _ := strings.Cut(id, "/")
	return &ledgerv1.Budget{Namespace: namespace, Name: name, SpecJson: specJSON(spec), NamespaceLabels: map[string]string{"team": namespace}}
}

func forestOf(budgets ...*ledgerv1.Budget) *Forest { return DecodeForest(budgets) }

func budgetOf(spec string) *Budget { return decodeBudget("shop", "top", specJSON(spec)) }

func classOf(spec string) *Class {
	return decodeClass(&ledgerv1.Class{Name: "pay", SpecJson: specJSON(spec)})
}

// buyer is the agent whose calls the tests route.
var buyer = Agent{Namespace: "shop", ServiceAccount: "buyer", Pod: "buyer-0", Labels: map[string]string{"app": "orders"}}

// A faultCase gives a spec, the one field that is at fault in it, and a part of the message that the user sees.
type faultCase struct{ name, spec, field, message string }

func expectFaults(t *testing.T, compile func(spec string) field.ErrorList, cases []faultCase) {
	t.Helper()
	for _, tc := range cases {
		t.Run(tc.name, func(t *testing.T) {
			faults := compile(tc.spec)
			if len(faults) != 1 || faults[0].Field != tc.field || !strings.Contains(faults[0].ErrorBody(), tc.message) {
				t.Errorf("got %v, want one fault in %s that says %q", faults, tc.field, tc.message)
			}
		})
	}
}

func expectNoFaults(t *testing.T, faults field.ErrorList) {
	t.Helper()
	if len(faults) > 0 {
		t.Fatalf("a valid spec was refused: %v", faults)
	}
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// join describes each item, and separates them with commas.
func join[T any](items []T, describe func(T) string) string {
	var parts []string
	for _, item := range items {
		parts = append(parts, describe(item))
	}
	return strings.Join(parts, ", ")
}

// repeat returns the inside of a YAML list that has the item n times.
func repeat(item string, n int) string { return strings.Join(slices.Repeat([]string{item}, n), ", ") }

func describeLimit(l ledger.Limit) string { return l.Amount.String() + " " + l.Unit + " " + l.Label }

func describeCharge(c ledger.Charge) string { return c.Amount.String() + " " + c.Unit }

func describeStep(s ledger.Step) string { return strings.TrimSpace(s.Budget + " " + s.Agent) }

func faultField(fault *field.Error) string { return fault.Field }

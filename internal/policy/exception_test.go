package policy

import (
	"strings"
	"testing"

	"k8s.io/apimachinery/pkg/util/validation/field"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/ledgerd/ledger"
)

// terms is a valid spec, to which a test can append fields.
const (
	dollars = "amounts: [{unit: USD, amount: 75k}], "
	terms   = "budget: top, validFor: 90d, " + dollars
)

func exceptionIn(namespace, spec string) *Exception {
	return DecodeException(&ledgerv1.Exception{Namespace: namespace, SpecJson: specJSON(spec)})
}

func TestExceptionFaultsSayWhatToWrite(t *testing.T) {
	compile := func(spec string) field.ErrorList { return exceptionIn("shop", spec).Faults }
	expectFaults(t, compile, []faultCase{
		{"an exception names its budget", dollars + "validFor: 1h", "spec.budget", "must be an object's name"},
		{"an exception expires", dollars + "budget: top", "spec.validFor", "from 1s to 90d, as in 4h"},
		{"an exception lasts at most 90 days", dollars + "budget: top, validFor: 90d1s", "spec.validFor", "from 1s to 90d"},
		{"an exception has an amount", "budget: top, validFor: 1h", "spec.amounts", "as in {unit: USD, amount: 75k}"},
		{
			"a unit has one amount", "budget: top, validFor: 1h, amounts: [{unit: USD, amount: 1}, {unit: USD, amount: 2}]",
			"spec.amounts[1].unit", `Duplicate value: "USD"`,
		},
		{"an empty list does not mean any", terms + "classes: []", "spec.classes", "or leave the field out for any"},
		{"a class has no namespace", terms + "classes: [shop/pay]", "spec.classes[0]", "with no namespace"},
		{"zero does not mean unbounded", terms + "maxEffects: 0", "spec.maxEffects", "leave it out for no bound"},
		{"a decision is spelled exactly", terms + "decision: approved", "spec.decision", `"Approved"`},
		{"a reason is bounded", terms + "reason: " + strings.Repeat("x", 1025), "spec.reason", "1024"},
	})
}

func TestExceptionCoversOnlyWhatItsTermsAllow(t *testing.T) {
	for _, tc := range []struct {
		name, namespace, spec, classes, units string
		want                                  bool
	}{
		{"without lists it covers any agent and class", "shop", "", "pay", "USD", true},
		{"it must have every unit of the call", "shop", "", "pay", "USD mails", false},
		{"it covers a listed class", "shop", "classes: [pay, mail]", "pay", "USD", true},
		{"it must list every class of the call", "shop", "classes: [pay]", "pay mail", "USD", false},
		{"it covers a listed agent", "shop", "serviceAccounts: [buyer]", "pay", "USD", true},
		{"it covers no other agent", "shop", "serviceAccounts: [seller]", "pay", "USD", false},
		{"its own namespace may be written out", "shop", "serviceAccounts: [shop/buyer]", "pay", "USD", true},
		{"it can name an agent elsewhere", "hq", "serviceAccounts: [shop/buyer]", "pay", "USD", true},
		{"a bare name is not a namesake elsewhere", "hq", "serviceAccounts: [buyer]", "pay", "USD", false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			exception := exceptionIn(tc.namespace, terms+tc.spec)
			expectNoFaults(t, exception.Faults)
			var charges []ledger.Charge
			for _, unit := range strings.Fields(tc.units) {
				charges = append(charges, ledger.Charge{Unit: unit, Amount: 1})
			}
			expect(t, "covers", exception.Covers(buyer, strings.Fields(tc.classes), charges), tc.want)
		})
	}
}

func TestExceptionIsPendingUntilItIsDecided(t *testing.T) {
	expect(t, "decision", exceptionIn("shop", terms).Spec.Decision, v1alpha1.Pending)
}

func TestLedgerIsToldWhoMadeTheLatestDecision(t *testing.T) {
	for decision, want := range map[v1alpha1.Decision]string{v1alpha1.Approved: "ann", v1alpha1.Revoked: "bob"} {
		exception := &v1alpha1.ExceptionAllocation{Spec: v1alpha1.ExceptionAllocationSpec{Decision: decision}}
		exception.Annotations = map[string]string{v1alpha1.AnnotationDecidedBy: "ann", v1alpha1.AnnotationRevokedBy: "bob"}
		source, err := EncodeException(exception)
		expect(t, "error", err, nil)
		expect(t, string(decision)+" by", source.DecidedBy, want)
	}
}

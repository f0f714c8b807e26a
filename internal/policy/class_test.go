package policy

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
)

// These are valid specs, to which a test can append fields.
const (
	bankMatch = "match: [{http: {hosts: [bank.test]}}], "
	freeClass = "reversibility: ReadOnly, " + bankMatch
	paidClass = "reversibility: Irreversible, charges: [{unit: USD, value: args.amount}], " + bankMatch
)

func classFaults(spec string) field.ErrorList { return classOf(spec).Faults }

func TestClassFaultsSayWhatToWrite(t *testing.T) {
	const undo = "compensation: {" + bankMatch + "receipt: args.id, "
	expectFaults(t, classFaults, []faultCase{
		{"a class matches something", "reversibility: ReadOnly", "spec.match", "list at least one kind of call"},
		{"a free class has no charges", freeClass + "charges: [{unit: USD, value: 1}]", "spec.charges", "remove the charges"},
		{"a free class is no fallback", freeClass + "fallback: true", "spec.fallback", "match it with no path"},
		{"a free class needs no exception", freeClass + "authority: Exception", "spec.authority", "nothing pays for it"},
		{"a free class has no surges", freeClass + "correlation: prices", "spec.correlation", "the ledger never sees its calls"},
		{"a fallback has a price", paidClass + "fallback: true", "spec.charges[0].maxValue", "charges its maxValue"},
		{"a success never releases a charge", paidClass + "noEffectStatuses: [204]", "spec.noEffectStatuses[0]", "a 2xx reply is a success"},
		{"a retry key has one place", paidClass + "idempotency: {header: K, argument: k}", "spec.idempotency", "only one of header and"},
		{"a retry key's header is a name", paidClass + "idempotency: {header: a b}", "spec.idempotency.header", "such as Idempotency-Key"},
		{"a receipt has an id", paidClass + "receipt: {}", "spec.receipt.id", "such as response.body.id"},
		{"a compensation needs a receipt", paidClass + undo + "}", "spec.receipt", "add receipt: {id: response.body.id}"},
		{
			"a refund is in a unit that was charged",
			paidClass + "receipt: {id: response.body.id}, " + undo + "recovered: [{unit: usd, value: 1}]}",
			"spec.compensation.recovered[0].unit", "case matters, so write USD",
		},
		{"a credential cannot add a header", freeClass + `credential: {key: k, prefix: "a\nb"}`, "spec.credential.prefix", "on one line"},
	})
}

func TestMatchFaultsSayWhatToWrite(t *testing.T) {
	compile := func(spec string) field.ErrorList {
		return classFaults("reversibility: ReadOnly, match: [{" + spec + "}]")
	}
	expectFaults(t, compile, []faultCase{
		{"a match has one protocol", "http: {hosts: [a]}, tls: {hosts: [a]}", "spec.match[0]", "write several entries"},
		{"a match has a host", "http: {}", "spec.match[0].http.hosts", `list at least one host, or "*" for all`},
		{"hosts are bounded", "http: {hosts: [" + repeat("a", 65) + "]}", "spec.match[0].http.hosts", "at most 64"},
		{"an MCP method is not an HTTP one", "mcp: {hosts: [a], methods: [POST]}", "spec.match[0].mcp.methods[0]", "is an HTTP method"},
		{"tools are matched by name", "mcp: {hosts: [a], methods: [tools/call]}", "spec.match[0].mcp.methods[0]", "list those in tools"},
		{"a pin is a digest", "mcp: {hosts: [a], tools: [t], pins: {t: abc}}", "spec.match[0].mcp.pins.t", "that irbudget pin prints"},
		{"a condition cannot see the reply", "http: {hosts: [a]}, when: response.ok", "spec.match[0].when", "before the call is sent"},
		{"a schema reads no files", "http: {hosts: [a]}, schema: {$ref: other.json}", "spec.match[0].schema", "only within the schema"},
	})
}

func chargeClass(charge string) *Class {
	return classOf("reversibility: Compensatable, " + bankMatch + "charges: [{unit: USD, " + charge + "}]")
}

func TestChargeFaultsSayWhatToWrite(t *testing.T) {
	const at = "spec.charges[0]."
	compile := func(spec string) field.ErrorList { return chargeClass(spec).Faults }
	expectFaults(t, compile, []faultCase{
		{"a value is a number", "value: args.n > 1", at + "value", "must give a number"},
		{"a value is bounded", "value: " + strings.Repeat("x", 4097), at + "value", "4096 bytes"},
		{"a recovery has one form", "value: 1, recovery: {fixed: 1, samples: [1]}", at + "recovery", "only one of beta, fixed and samples"},
		{"a beta's weights are positive", "value: 1, recovery: {beta: {alpha: 1, beta: 0}}", at + "recovery.beta.beta", "from 0.01"},
		{"only the first bad sample is named", "value: 1, recovery: {samples: [1, 90, 80]}", at + "recovery.samples[1]", "write 90% as 0.9"},
		{"a stress recovery is checked too", "value: 1, stressRecovery: {fixed: 2}", at + "stressRecovery.fixed", "from 0 to 1"},
	})
}

func TestRecoveryLowersAChargeOnlyIfItIsValid(t *testing.T) {
	for spec, want := range map[string]float64{"recovery: {fixed: 0.75}": 0.25, "recovery: {fixed: 75}": 1, "recovery: {}": 1, "": 1} {
		charge := chargeClass("value: 1, " + spec).Charge("USD")
		expect(t, "the loss with {"+spec+"}", charge.Recovery.Loss(DefaultConfidence).Float(), want)
	}
}

func TestFreeClassRefusesEveryFieldAboutOutcomesInOrder(t *testing.T) {
	faults := classFaults(freeClass + "noEffect: 'true', idempotency: {}, receipt: {}, compensation: {}")
	expect(t, "fields", join(faults, faultField), "spec.noEffect, spec.idempotency, spec.receipt, spec.compensation")
}

func TestClassHasDefaults(t *testing.T) {
	class := classOf(paidClass + "idempotency: {header: idempotency-key}, receipt: {id: response.body.id}, credential: {key: token}")
	expectNoFaults(t, class.Faults)
	expect(t, "statuses", fmt.Sprint(class.NoEffectStatuses), "[400 401 402 403 404 405 422 429]")
	expect(t, "idempotency", *class.Idempotency, Idempotency{Header: "Idempotency-Key", Retention: 24 * time.Hour})
	expect(t, "the receipt's retention", class.Receipt.Retention, 90*24*time.Hour)
	expect(t, "the credential's header", class.Credential.Header, "Authorization")
}

func TestEmptyListOfStatusesIsNotTheDefault(t *testing.T) {
	expect(t, "statuses", len(classOf(paidClass+"noEffectStatuses: []").NoEffectStatuses), 0)
}

func TestRegistryRecompilesOnlyWhatChanged(t *testing.T) {
	pay := &ledgerv1.Class{Name: "pay", SpecJson: specJSON(paidClass)}
	read := &ledgerv1.Class{Name: "read", SpecJson: specJSON(freeClass)}
	before := NewRegistry([]*ledgerv1.Class{read, pay}, nil)
	expect(t, "the revision in another order", NewRegistry([]*ledgerv1.Class{pay, read}, nil).Revision, before.Revision)

	distrusted := &ledgerv1.Class{Name: "read", SpecJson: read.SpecJson, Refused: "its key is not trusted"}
	after := NewRegistry([]*ledgerv1.Class{pay, distrusted}, before)
	expect(t, "the unchanged class is reused", after.Class("pay") == before.Class("pay"), true)
	expect(t, "the changed class's faults", join(after.Class("read").Faults, faultField), SignaturePath.String())
	expect(t, "the revision has changed", after.Revision != before.Revision, true)
}

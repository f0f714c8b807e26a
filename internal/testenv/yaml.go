package testenv

import (
	"encoding/json"
	"testing"

	"irbudget.dev/irbudget/internal/manifest"
)

// Policy parses valid YAML.
func Policy(t testing.TB, yaml string) *manifest.Policy {
	t.Helper()
	p := Unchecked(yaml)
	Check(t, p.Err())
	return p
}

// Unchecked parses YAML that a webhook might refuse.
func Unchecked(yaml string) *manifest.Policy {
	return manifest.Parse([]manifest.File{{Name: "policy.yaml", Content: yaml}}, nil)
}

// Budget is a RiskBudget's YAML. The spec is the inside of a flow mapping.
func Budget(namespace, name, spec string) string {
	return "---\napiVersion: irbudget.dev/v1alpha1\nkind: RiskBudget\n" +
		"metadata: {namespace: " + namespace + ", name: " + name + "}\nspec: {" + spec + "}\n"
}

// Class is an EffectClass's YAML. The spec is the inside of a flow mapping.
func Class(name, spec string) string {
	return "---\napiVersion: irbudget.dev/v1alpha1\nkind: EffectClass\nmetadata: {name: " + name + "}\nspec: {" + spec + "}\n"
}

// Payments charges a POST of /pay on loopback its full amount, and makes GET free.
var Payments = Class("pay", `reversibility: Irreversible, charges: [{unit: USD, value: args.amount}],
  match: [{http: {hosts: [127.0.0.1], methods: [POST], path: /pay}}, {mcp: {hosts: [127.0.0.1], tools: [pay]}}]`) +
	Class("read", `reversibility: ReadOnly, match: [{http: {hosts: [127.0.0.1], methods: [GET]}}]`)

// USD is the part of a spec that sets one daily limit.
func USD(limit string) string { return "limits: [{unit: USD, amount: " + limit + ", window: 24h}]" }

// Secret is a Secret's YAML.
func Secret(namespace, name string, data map[string][]byte) string {
	encoded, _ := json.Marshal(data) // Bytes always encode.
	return "---\napiVersion: v1\nkind: Secret\nmetadata: {namespace: " + namespace + ", name: " + name + "}\ndata: " + string(encoded) + "\n"
}

// Exception is an ExceptionAllocation's YAML, for an hour and an amount of USD. more has further fields of its spec.
func Exception(namespace, name, budget, dollars, more string) string {
	return "---\n{apiVersion: irbudget.dev/v1alpha1, kind: ExceptionAllocation, " +
		"metadata: {namespace: " + namespace + ", name: " + name +
		"}, spec: {budget: " + budget + ", amounts: [{unit: USD, amount: " + dollars + "}], validFor: 1h, " + more + "}}\n"
}

// Namespace is a Namespace's YAML. The labels are the inside of a flow mapping.
func Namespace(name, labels string) string {
	return "---\napiVersion: v1\nkind: Namespace\nmetadata: {name: " + name + ", labels: {" + labels + "}}\n"
}

// Pod is a Pod's YAML, with the label app: NAME. The spec is the inside of a flow mapping.
func Pod(namespace, name, spec string) string {
	return "---\napiVersion: v1\nkind: Pod\n" +
		"metadata: {namespace: " + namespace + ", name: " + name + ", labels: {app: " + name + "}}\nspec: {" + spec + "}\n"
}

// Package testenv holds what tests of several packages share: a tool to call, an
// agent to call it with, and real processes.
package testenv

import (
	"encoding/json"
	"os"
	"os/exec"
	"testing"
	"time"

	"irbudget.dev/irbudget/internal/manifest"
	"irbudget.dev/irbudget/internal/pki"
)

// Patience is generous, because tests never measure speed.
const Patience = 90 * time.Second

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until condition returns nil.
func Eventually(t testing.TB, condition func() error) {
	t.Helper()
	for deadline := time.Now().Add(Patience); ; time.Sleep(25 * time.Millisecond) {
		if err := condition(); err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("still, after %v: %v", Patience, err)
		}
	}
}

// SkipIfShort skips the test under -short, which runs only tests that are fast and need nothing but Go.
func SkipIfShort(t testing.TB, need string) {
	t.Helper()
	if testing.Short() {
		t.Skip("-short leaves out this test, which needs " + need)
	}
}

// Missing skips the test for want of a prerequisite. Under CI=true it fails the test instead, unless -short is set.
func Missing(t testing.TB, what string) {
	t.Helper()
	SkipIfShort(t, what)
	if os.Getenv("CI") == "true" {
		t.Fatal("this test needs " + what)
	}
	t.Skip("this test needs " + what)
}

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
	return "---\napiVersion: irbudget.dev/v1alpha1\nkind: RiskBudget\nmetadata: {namespace: " + namespace + ", name: " + name + "}\nspec: {" + spec + "}\n"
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

// Need returns the path of a program. Under -short it skips the test, even if the program is installed.
func Need(t testing.TB, program, hint string) string {
	t.Helper()
	SkipIfShort(t, program)
	path, err := exec.LookPath(program)
	if err != nil {
		Missing(t, program+"; "+hint)
	}
	return path
}

// Certificate makes an authority, and a certificate from it for the hosts. All three are PEM.
func Certificate(t testing.TB, hosts ...string) (ca, cert, key []byte) {
	t.Helper()
	authority, err := pki.NewAuthority("test", time.Now())
	Check(t, err)
	leaf, err := authority.Issue(time.Now(), 24*time.Hour, hosts...)
	Check(t, err)
	cert, key, err = pki.Encode(leaf)
	Check(t, err)
	return pki.EncodeCertificates(authority.Leaf), cert, key
}

// Secret is a Secret's YAML.
func Secret(namespace, name string, data map[string][]byte) string {
	encoded, _ := json.Marshal(data) // bytes always encode
	return "---\napiVersion: v1\nkind: Secret\nmetadata: {namespace: " + namespace + ", name: " + name + "}\ndata: " + string(encoded) + "\n"
}

// Exception is an ExceptionAllocation's YAML, for an hour and an amount of USD. more ends its spec.
func Exception(namespace, name, budget, dollars, more string) string {
	return "---\n{apiVersion: irbudget.dev/v1alpha1, kind: ExceptionAllocation, metadata: {namespace: " + namespace + ", name: " + name +
		"}, spec: {budget: " + budget + ", amounts: [{unit: USD, amount: " + dollars + "}], validFor: 1h, " + more + "}}\n"
}

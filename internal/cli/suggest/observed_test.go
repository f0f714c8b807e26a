package suggest_test

import (
	"strings"
	"testing"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/cli/suggest"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/internal/testenv"
)

func TestDraftsForDeniedMethods(t *testing.T) {
	reads := testenv.Class("reads", `reversibility: ReadOnly, match: [{mcp: {hosts: [tools.test, "*.shop.test"], tools: [quote]}}]`)
	_, sources, err := testenv.Policy(t, reads).Encode()
	testenv.Check(t, err)
	classes := classify.New(policy.NewRegistry(sources, nil).Classes)
	draft := func(host, method string) []suggest.Draft {
		observed := suggest.Observed{}
		observed.Add(&ledgerv1.Refusal{Host: host, Method: method, Path: "/mcp", Count: 1})
		return observed.Drafts(classes)
	}
	stdio := policy.Host{}.String()

	for called, named := range map[string]string{
		"tools.test:443":   "tools.test:443",
		"eu.shop.test:443": "*.shop.test",
		stdio:              "stdio.invalid",
	} {
		yaml := suggest.YAML(draft(called, "MCP acme/purge"), nil)
		if want := `hosts: ["` + named + `"], paths: ["/mcp"], methods: ["acme/purge"]`; !strings.Contains(yaml, want) {
			t.Errorf("want %s in:\n%s", want, yaml)
		}
		testenv.Check(t, testenv.Unchecked(yaml).Err())
	}
	if drafts := draft("tools.test:443", "MCP *"); len(drafts) > 0 {
		t.Errorf("a method named * got %s", suggest.YAML(drafts, nil))
	}
	if drafts := draft(stdio, "POST"); len(drafts) > 0 {
		t.Errorf("a line that is not JSON-RPC got %s", suggest.YAML(drafts, nil))
	}
}

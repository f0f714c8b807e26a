package manifest_test

import (
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

func TestMistakesInMCPMethodsAreExplained(t *testing.T) {
	for method, message := range map[string]string{
		"tools/call":             "list those in tools",
		"POST":                   "is an HTTP method",
		"acme/*":                 "whole name",
		"":                       "whole name",
		strings.Repeat("x", 257): "256 bytes",
	} {
		p := parse(testenv.Class("c", "reversibility: ReadOnly, match: [{mcp: {hosts: [a], methods: ['"+method+"']}}]"))
		expectOneFinding(t, p.Errors, "spec.match[0].mcp.methods[0]", message)
	}
}

package policy

import (
	"slices"
	"strings"
	"testing"
)

func TestHostHasOneCanonicalForm(t *testing.T) {
	for text, want := range map[string]Host{
		"API.Bank.Test.":        {Name: "api.bank.test"},
		"bank.test:65535":       {Name: "bank.test", Port: 65535},
		"my_service":            {Name: "my_service"},
		"127.0.0.1:80":          {Name: "127.0.0.1", Port: 80},
		"::1":                   {Name: "::1"},
		"[0:0::1]":              {Name: "::1"},
		"[::ffff:127.0.0.1]:80": {Name: "127.0.0.1", Port: 80},
	} {
		got, err := ParseHost(text)
		expect(t, "the error of "+text, err, nil)
		expect(t, text, got, want)
	}
}

func TestHostThatCouldBeMisreadIsRefused(t *testing.T) {
	for _, text := range []string{
		"", "https://bank.test", "bank.test/pay", "user@bank.test", "bank..test", "bänk.test", strings.Repeat("a", 254),
		"bank.test:", "bank.test:0", "bank.test:65536", "bank.test:http",
		"127.1", "0x7f.1", "0x7f000001", "2130706433", "[::1%lo]", "[::1",
	} {
		_, err := ParseHost(text)
		expect(t, "the error of "+text, err, errHost)
	}
}

func TestHostPatternsMatch(t *testing.T) {
	for _, tc := range []struct {
		name, pattern, host string
		want                bool
	}{
		{"a name matches on any port", "Bank.Test", "bank.test:8443", true},
		{"a name does not match its subdomains", "bank.test", "api.bank.test:443", false},
		{"a port must be the same", "bank.test:443", "bank.test:80", false},
		{"a suffix matches at any depth", "*.bank.test", "eu.api.bank.test:443", true},
		{"a suffix does not match the bare name", "*.bank.test", "bank.test:443", false},
		{"a suffix starts at a dot", "*.bank.test", "mybank.test:443", false},
		{"a star matches an address", "*", "127.0.0.1:80", true},
		{"a star can have a port", "*:443", "bank.test:80", false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			pattern, err := parseHostPattern(tc.pattern)
			expect(t, "the pattern's error", err, nil)
			host, err := ParseHost(tc.host)
			expect(t, "the host's error", err, nil)
			matches := slices.Contains(slices.Collect(host.PatternNames), pattern.Name) && pattern.AllowsPort(host.Port)
			expect(t, "matches", matches, tc.want)
			expect(t, "the pattern in messages", pattern.String(), strings.ToLower(tc.pattern))
		})
	}
}

func TestMostSpecificHostPatternComesFirst(t *testing.T) {
	names := slices.Collect(Host{Name: "api.bank.test"}.PatternNames)
	expect(t, "names", strings.Join(names, "|"), "api.bank.test|.bank.test|.test|")
}

package manifest_test

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	"irbudget.dev/irbudget/internal/manifest"
	"irbudget.dev/irbudget/internal/testenv"
)

func parse(content string) *manifest.Policy {
	return manifest.Parse([]manifest.File{{Name: "p.yaml", Content: content}}, nil)
}

func budget(spec string) string  { return testenv.Budget("ns", "b", spec) }
func limit(fields string) string { return budget("limits: [{unit: USD, " + fields + "}]") }
func match(entry string) string {
	return testenv.Class("c", "reversibility: ReadOnly, match: [{"+entry+"}]")
}

func charge(fields string) string {
	return testenv.Class("c", "reversibility: Irreversible, match: [{http: {hosts: [a]}}], charges: [{unit: USD, "+fields+"}]")
}

// These are the webhook's rules too, since both use one compiler.
func TestFaultsNameTheFieldAndTheFix(t *testing.T) {
	empty := budget("")
	for _, tc := range []struct{ content, field, message string }{
		{limit("amount: 1m, window: 1h"), "spec.limits[0].amount", "write 1M or 0.001"},
		{limit(`amount: "250,000", window: 1h`), "spec.limits[0].amount", "write 250000 or 250.000"},
		{limit("amount: 250,000, window: 1h"), "spec.limits[0].amount", "write 250000 or 250.000"},
		{limit("amount: 0100, window: 1h"), "spec.limits[0].amount", "octal"},
		{limit("amount: -1, window: 1h"), "spec.limits[0].amount", "negative"},
		{limit("amount: .nan, window: 1h"), "spec.limits[0].amount", "not an amount"},
		{limit("window: 1h"), "spec.limits[0].amount", "missing"},
		{limit("amount: 1"), "spec.limits[0]", "give one of window"},
		{limit("amount: 1, window: 1h, lifetime: true"), "spec.limits[0]", "only one"},
		{limit("amount: 1, window: 1M"), "spec.limits[0].window", "calendar: Month"},
		{limit("amount: 1, window: 367d"), "spec.limits[0].window", "366d"},
		{limit("amount: 1, window: 24"), "spec.limits[0].window", "unit"},
		{limit("amount: 1, windw: 24h"), "spec.limits[0].windw", "did you mean window?"},
		{limit("amount: 1, calendar: day"), "spec.limits[0].calendar", `"Day"`},
		{limit("amount: 1, calendar: Day, timeZone: Berlin"), "spec.limits[0].timeZone", "Europe/Berlin"},
		{limit("amount: 1, calendar: Day, timeZone: Local"), "spec.limits[0].timeZone", "IANA"},
		{limit("amount: 1, window: 1h, timeZone: UTC"), "spec.limits[0].timeZone", "calendar"},
		{budget("limits: [{unit: $, amount: 1, window: 1h}]"), "spec.limits[0].unit", "such as USD"},
		{budget("limits: {unit: USD}"), "spec.limits", "must be a list"},
		{budget("confidence: 95"), "spec.confidence", "write 95% as 0.95"},
		{budget("confidence: .nan"), "spec.confidence", "must be from"},
		{budget("mode: observe"), "spec.mode", `"Observe"`},
		{budget("frozen: maybe"), "spec.frozen", "true or false"},
		{budget("frozen: true, frozen: false"), "spec.frozen", "twice"},
		{budget("selector: {serviceAccounts: []}"), "spec.selector.serviceAccounts", "at least one"},
		{budget("selector: {podSelector: {matchExpressions: [{key: a, operator: Is}]}}"), "spec.selector.podSelector", "Is"},
		{
			budget("perAgent: {by: Pod, limits: [{unit: USD, amount: 1, lifetime: true}]}"),
			"spec.perAgent.limits[0].lifetime",
			"by: ServiceAccount",
		},
		{budget("parent: {name: b}"), "spec.parent", "cycle (b -> b)"},
		{budget("") + testenv.Budget("ns", "second", ""), "spec.parent", "add parent: {name: b}"},
		{budget("") + budget(""), "metadata.name", "declared already, at p.yaml:2"},
		{testenv.Budget("ns", "Acme", ""), "metadata.name", "lower-case"},
		{strings.Replace(empty, "v1alpha1", "v1", 1), "apiVersion", "irbudget.dev/v1alpha1"},
		{strings.Replace(empty, "RiskBudget", "Budget", 1), "kind", "RiskBudget"},

		{match("http: {hosts: ['https://a/']}"), "spec.match[0].http.hosts[0]", "no scheme or path"},
		{match("http: {hosts: ['a.*.b']}"), "spec.match[0].http.hosts[0]", "*.example.com"},
		{match("http: {hosts: ['a:0']}"), "spec.match[0].http.hosts[0]", "port"},
		{match("http: {hosts: [a], methods: [post]}"), "spec.match[0].http.methods[0]", "upper case"},
		{match("http: {hosts: [a], path: /a*}"), "spec.match[0].http.path", "plain text"},
		{match("http: {hosts: [a], path: /**/a}"), "spec.match[0].http.path", "last segment"},
		{match("mcp: {hosts: [a]}"), "spec.match[0].mcp.tools", "list the tools"},
		{match("mcp: {hosts: [a], tools: [get_*]}"), "spec.match[0].mcp.tools[0]", "whole name"},
		{match("http: {hosts: [a]}, when: args.a = 1"), "spec.match[0].when", "does not compile at column 8"},
		{match("http: {hosts: [a]}, when: params.id == 1"), "spec.match[0].when", "no HTTP path has {id}"},
		{testenv.Class("c", "reversibility: Reversible, match: [{http: {hosts: [a]}}]"), "spec.charges", "ReadOnly"},
		{match("tls: {hosts: [a]}, when: 'true'"), "spec.match[0]", "nothing to test"},
		{match("tcp: {hosts: ['*.a']}"), "spec.match[0].tcp.hosts[0]", "match with tls"},
		{strings.Replace(charge("value: args.n"), "http", "tls", 1), "spec.charges[0].value", "fixed value"},
		{
			testenv.Class("c", "reversibility: ReadOnly, match: [{http: {hosts: ['*']}}], credential: {key: k}"),
			"spec.credential",
			"send it anywhere",
		},
		{
			testenv.Class("c", "reversibility: ReadOnly, match: [{http: {hosts: [a]}}], credential: {key: ../token}"),
			"spec.credential.key",
			"Secret's key",
		},
		{charge("maxValue: 1"), "spec.charges[0].value", "args.amount"},
		{charge("value: amount"), "spec.charges[0].value", "the variables are args"},
		{charge("value: 1, maxValue: 1, ifAbsent: 2"), "spec.charges[0].ifAbsent", "above maxValue"},
		{charge("value: 1}, {unit: USD, value: 2"), "spec.charges[1].unit", "one entry for each unit"},
		{charge("value: 1, recovery: {fixed: 90}"), "spec.charges[0].recovery.fixed", "0.9"},
		{charge("value: 1, recovery: {samples: [0.5, -1]}"), "spec.charges[0].recovery.samples[1]", "from 0 to 1"},
		{charge("value: 1, recovery: {beta: {alpha: 6}}"), "spec.charges[0].recovery.beta.beta", "from 0.01"},
		{charge("value: 1, recovery: {}"), "spec.charges[0].recovery", "give one of"},
		{strings.Replace(charge("value: 1"), "charges", "noEffectStatuses: [200], charges", 1), "spec.noEffectStatuses[0]", "success"},
		{strings.Replace(charge("value: 1"), "charges", "fallback: true, charges", 1), "spec.charges[0].maxValue", "fallback"},

		{"", "", "no RiskBudget or EffectClass"},
		{"a: [", "", "not valid YAML"},
		{"a:\n\tb: 1", "", "line 2 is indented with a tab"},
		{match("http: {hosts: [*.a]}"), "", "quote it"},
		{"{apiVersion: v1, kind: list, items: []}", "kind", "must be List"},
		{"just text", "", "needs apiVersion and kind"},
		{"# caf\xe9\n" + budget(""), "", "UTF-8"},
		{budget("limits: [&a {<<: [*a, *a]}]"), "", "aliases"},
	} {
		if errs := parse(tc.content).Errors; len(errs) != 1 || errs[0].Field != tc.field || !strings.Contains(errs[0].Message, tc.message) {
			t.Errorf("%s\ngot %q\nwant %s: ...%s...", tc.content, errs, tc.field, tc.message)
		}
	}
}

func TestFindingsHaveLines(t *testing.T) {
	p := parse(testenv.Budget("ns", "orphan", "parent: {name: gone}") + `---
apiVersion: irbudget.dev/v1alpha1
kind: RiskBudget
metadata: {name: acme}
spec:
  limits:
    - unit: USD
      amount: 1m
      window: 1h
    - unit: USD
      window: 1h
`)
	const first = "p.yaml:13: RiskBudget default/acme: spec.limits[0].amount: "
	if len(p.Errors) != 2 || !strings.HasPrefix(p.Errors[0].String(), first) || p.Errors[1].Line != 15 {
		t.Errorf("errors: %q", p.Errors)
	}
	if len(p.Warnings) != 1 || p.Warnings[0].Line != 5 || !strings.Contains(p.Warnings[0].Message, "ns/gone does not exist") {
		t.Errorf("warnings: %q", p.Warnings)
	}
}

func TestOtherSpellingsReadTheSame(t *testing.T) {
	clean := limit("amount: 1000, window: 1h")
	const object = `{"apiVersion": "irbudget.dev/v1alpha1", "kind": "RiskBudget",
	"metadata": {"namespace": "ns", "name": "b", "creationTimestamp": "2026-01-01T00:00:00Z"},
	"spec": {"limits": [{"unit": "USD", "amount": "1000", "window": "1h"}]}, "status": {"observedGeneration": 1}}`
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+clean)))
	for name, content := range map[string]string{
		"byte-order mark": "\ufeff" + clean,
		"UTF-16":          string(wide),
		"CRLF":            strings.ReplaceAll(clean, "\n", "\r\n"),
		"empty documents": "---\n---\n# none\n" + clean + "---\n",
		"other kinds":     "apiVersion: v1\nkind: Namespace\nmetadata: {name: ns}\n" + clean,
		"JSON":            object,
		"JSON's escapes": `{"apiVersion": "v1", "kind": "List", "note": "\ud83d\ude00 \\/", "items": [` +
			strings.Replace(object, "/", `\/`, 1) + `]}`,
		"a List":      `{"apiVersion": "v1", "kind": "List", "items": [` + object + `]}`,
		"an exponent": limit("amount: 1e3, window: 1h"),
		"a merge":     limit("<<: {amount: 1000, window: 2h}, window: 1h"),
	} {
		if p := parse(content); p.Err() != nil || !reflect.DeepEqual(p.Budgets, parse(clean).Budgets) {
			t.Errorf("%s: %+v, %v", name, p.Budgets, p.Err())
		}
	}
}

func TestReadFiles(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"a.yaml", "notes.txt", "sub/b.JSON", "..data/a.yaml", ".a.yaml.swp"} {
		testenv.Check(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		testenv.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(name), 0o600))
	}
	files, err := manifest.ReadFiles([]string{dir, filepath.Join(dir, "a.yaml"), "-"}, strings.NewReader("piped"))
	if err != nil || len(files) != 3 || files[0].Content != "a.yaml" || files[1].Content != "sub/b.JSON" || files[2].Content != "piped" {
		t.Errorf("read %q, %v", files, err)
	}
	_, err = manifest.ReadFiles([]string{"-"}, strings.NewReader(strings.Repeat("#", 9<<20)))
	if err == nil || !strings.Contains(err.Error(), "8 MiB") {
		t.Errorf("an oversized file: %v", err)
	}
}

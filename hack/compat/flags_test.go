package main

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"testing"
)

const testCommand = `{
  "Verbs": {"status": {"Aliases": ["st"], "Flags": {
    "watch": {"Shorthand": "w", "Type": "bool", "Default": "false", "Implied": "true"},
    "since": {"Type": "time", "Usage": "from when (default 7d)"}
  }}}
}`

func TestCommandLines(t *testing.T) {
	read := func(folder string) (command, error) {
		var c command
		text, err := os.ReadFile(filepath.Join(folder, "command.json"))
		return c, errors.Join(err, json.Unmarshal(text, &c))
	}
	compare := func(released, current string) ([]string, error) {
		before, errBefore := read(released)
		after, errAfter := read(current)
		return compareCommand("tool", before, after), errors.Join(errBefore, errAfter)
	}
	testEdits(t, compare, map[string]string{"command.json": testCommand}, []edit{
		{`"status"`, `"show"`, "tool status: removed"},
		{`["st"]`, `[]`, "tool status: alias st removed"},
		{`"watch"`, `"follow"`, "tool status --watch: removed"},
		{`"w"`, `"f"`, "tool status --watch: shorthand -w removed"},
		{`"bool"`, `"string"`, "tool status --watch: type changed from bool to string"},
		{`"false"`, `"true"`, `tool status --watch: default changed from "false" to "true"`},
		{`"Implied": "true"`, `"Implied": ""`, `tool status --watch: value when given alone changed from "true" to ""`},
		{"7d", "1d", `tool status --since: default changed from "7d" to "1d"`},

		// These break nobody.
		{`"status": {"Aliases": ["st"]`, `"show": {"Aliases": ["st", "status"]`, ""},
		{`"since": {`, `"until": {}, "since": {"Shorthand": "s", `, ""},
		{"from when", "the start", ""},
	})
}

func TestProbesDescribeRealPrograms(t *testing.T) {
	probes, err := filepath.Abs("_probes")
	must(t, err)
	programs := filepath.Join(filepath.Dir(probes), "testdata")

	plain, err := describeProgram(filepath.Join(programs, "plain"), probes)
	must(t, err)
	want := commandFlag{Type: "time.Duration", Default: "1m0s", Usage: "how long"}
	if got := plain.Flags["timeout"]; got != want {
		t.Errorf("with the package flag: got %+v, want %+v", got, want)
	}

	withVerbs, err := describeProgram(filepath.Join(programs, "verbs"), probes)
	must(t, err)
	verb, _ := withVerbs.verb("st")
	want = commandFlag{Shorthand: "w", Type: "bool", Default: "false", Usage: "hidden", Implied: "true"}
	if got := verb.Flags["watch"]; got != want {
		t.Errorf("with cobra: got %+v, want %+v", got, want)
	}
	if got := verb.Flags["context"].Default; got != "here" {
		t.Errorf("an inherited flag has the default %q", got)
	}
}

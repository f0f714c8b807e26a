package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
)

// command is what a probe prints about a program or one of its verbs.
type command struct {
	Aliases []string
	Flags   map[string]commandFlag
	Verbs   map[string]command
}

type commandFlag struct {
	Shorthand, Type, Default, Usage string
	// Implied is the value of a flag that is given without one.
	Implied string
}

// compareFlags compares the command line of each program under cmd.
func compareFlags(released, current string) ([]string, error) {
	programs, err := os.ReadDir(filepath.Join(released, "cmd"))
	if err != nil {
		return nil, err
	}
	probes := filepath.Join(current, "hack/compat/_probes")
	var breaks []string
	for _, program := range programs {
		name := program.Name()
		if _, err := os.Stat(filepath.Join(current, "cmd", name)); errors.Is(err, fs.ErrNotExist) {
			breaks = append(breaks, name+": removed")
			continue
		}
		// Linking takes most of the time, and uses one core.
		var before, after command
		var errBefore, errAfter error
		var both sync.WaitGroup
		both.Go(func() { before, errBefore = describeProgram(filepath.Join(released, "cmd", name), probes) })
		both.Go(func() { after, errAfter = describeProgram(filepath.Join(current, "cmd", name), probes) })
		both.Wait()
		if err := errors.Join(errBefore, errAfter); err != nil {
			return nil, err
		}
		breaks = append(breaks, compareCommand(name, before, after)...)
	}
	return breaks, nil
}

// describeProgram runs the main package in a folder with one more file, a probe, which prints its flags and exits.
// Unlike the help text, that shows hidden flags and true types. The folder itself is not changed.
func describeProgram(folder, probes string) (command, error) {
	dependencies, err := output(folder, "go", "list", "-deps")
	if err != nil {
		return command{}, err
	}
	probe := "flag.go"
	if slices.Contains(strings.Fields(dependencies), "github.com/spf13/cobra") {
		probe = "cobra.go"
	}
	overlay, err := writeOverlay(filepath.Join(folder, "compat_probe.go"), filepath.Join(probes, probe))
	if err != nil {
		return command{}, err
	}
	defer os.Remove(overlay)
	printed, err := output(folder, "go", "run", "-trimpath", "-overlay", overlay, ".")
	if err != nil {
		return command{}, err
	}
	var described command
	if err := json.Unmarshal([]byte(printed), &described); err != nil {
		return command{}, fmt.Errorf("the probe %s did not describe %s: %w", probe, folder, err)
	}
	return described, nil
}

// writeOverlay returns a temporary file that makes the go command see source at path.
func writeOverlay(path, source string) (string, error) {
	file, err := os.CreateTemp("", "irbudget-overlay")
	if err != nil {
		return "", err
	}
	overlay := struct{ Replace map[string]string }{map[string]string{path: source}}
	err = json.NewEncoder(file).Encode(overlay)
	return file.Name(), errors.Join(err, file.Close())
}

func compareCommand(path string, before, after command) []string {
	var breaks []string
	for name, flag := range before.Flags {
		next, found := after.Flags[name]
		if !found {
			breaks = append(breaks, path+" --"+name+": removed")
			continue
		}
		for _, problem := range compareFlag(flag, next) {
			breaks = append(breaks, path+" --"+name+": "+problem)
		}
	}
	for name, verb := range before.Verbs {
		next, found := after.verb(name)
		if !found {
			breaks = append(breaks, path+" "+name+": removed")
			continue
		}
		for _, alias := range missing(verb.Aliases, next.Aliases) {
			breaks = append(breaks, path+" "+name+": alias "+alias+" removed")
		}
		breaks = append(breaks, compareCommand(path+" "+name, verb, next)...)
	}
	return breaks
}

// verb finds a verb by its name or an alias. The result's aliases include its name.
func (c command) verb(name string) (command, bool) {
	for ownName, verb := range c.Verbs {
		verb.Aliases = append([]string{ownName}, verb.Aliases...)
		if slices.Contains(verb.Aliases, name) {
			return verb, true
		}
	}
	return command{}, false
}

func compareFlag(before, after commandFlag) []string {
	var problems []string
	if before.Shorthand != "" && before.Shorthand != after.Shorthand {
		problems = append(problems, "shorthand -"+before.Shorthand+" removed")
	}
	if before.Type != after.Type {
		problems = append(problems, fmt.Sprintf("type changed from %s to %s", before.Type, after.Type))
	}
	if before.defaultValue() != after.defaultValue() {
		problems = append(problems, fmt.Sprintf("default changed from %q to %q", before.defaultValue(), after.defaultValue()))
	}
	if before.Implied != after.Implied {
		problems = append(problems, fmt.Sprintf("value when given alone changed from %q to %q", before.Implied, after.Implied))
	}
	return problems
}

var defaultInUsage = regexp.MustCompile(`\(default (\S+)\)`)

// defaultValue also knows the flags that parse their own values, and state their default only in their usage.
func (f commandFlag) defaultValue() string {
	stated := defaultInUsage.FindStringSubmatch(f.Usage)
	if f.Default == "" && stated != nil {
		return stated[1]
	}
	return f.Default
}

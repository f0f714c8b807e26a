package testenv

import (
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// Kubectl runs the real kubectl for one test.
type Kubectl struct {
	*testing.T
	// Command is the binary and the flags that choose a cluster.
	Command []string
}

// Try runs kubectl, and returns all that it printed.
func (k Kubectl) Try(stdin string, args ...string) (string, error) {
	cmd := exec.Command(k.Command[0], slices.Concat(k.Command[1:], args)...)
	cmd.Stdin = strings.NewReader(stdin)
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("kubectl %s: %w\n%s", strings.Join(args, " "), err, out)
	}
	return string(out), err
}

// Do runs kubectl, and ends the test if it fails.
func (k Kubectl) Do(args ...string) string {
	k.Helper()
	out, err := k.Try("", args...)
	Check(k, err)
	return out
}

// Apply applies YAML.
func (k Kubectl) Apply(yaml string) string {
	k.Helper()
	out, err := k.Try(yaml, "apply", "-f", "-")
	Check(k, err)
	return out
}

// Await repeats a command until it prints a match, and returns the submatches.
func (k Kubectl) Await(pattern string, args ...string) (match []string) {
	k.Helper()
	Eventually(k, func() error {
		out, err := k.Try("", args...)
		match = regexp.MustCompile(pattern).FindStringSubmatch(out)
		if match != nil {
			return nil
		}
		return fmt.Errorf("%s does not match\n%s\n%w", pattern, out, err)
	})
	return match
}

// Refused checks that a command fails with every one of the phrases.
func (k Kubectl) Refused(stdin string, args []string, phrases ...string) {
	k.Helper()
	out, err := k.Try(stdin, args...)
	if err == nil || slices.ContainsFunc(phrases, func(p string) bool { return !strings.Contains(out, p) }) {
		k.Errorf("kubectl %s\n%s\nwas to be refused with %q, but got: %s", strings.Join(args, " "), stdin, phrases, out)
	}
}

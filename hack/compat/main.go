// Command compat fails if the working tree breaks something that the last release offered.
// `make compat` runs it from the root of the checkout, with apidiff and buf on the PATH.
package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
)

const (
	releasedCommitFile = "hack/compat/released-commit"
	acceptedFile       = "hack/compat/accepted.yaml"
)

// A check compares the source trees in two folders, and returns a line for each break.
type check func(released, current string) ([]string, error)

var checks = []struct {
	name string
	run  check
}{
	{"crd", compareCRDs},
	{"chart", compareCharts},
	{"protobuf", compareProtobuf},
	{"go", compareGoAPI},
	{"flags", compareFlags},
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "compat:", err)
		os.Exit(1)
	}
}

func run() error {
	current, err := os.Getwd()
	if err != nil {
		return err
	}
	accepted, err := readAccepted(acceptedFile)
	if err != nil {
		return err
	}
	commit, err := releasedCommit(current)
	if err != nil {
		return err
	}
	released, err := os.MkdirTemp("", "irbudget-released")
	if err != nil {
		return err
	}
	defer os.RemoveAll(released)
	if err := extract(current, commit, released); err != nil {
		return err
	}
	if err := shareDependencies(released, current); err != nil {
		return err
	}

	var differences []string
	var failed error
	for _, c := range checks {
		lines, err := c.run(released, current)
		if err != nil {
			failed = errors.Join(failed, fmt.Errorf("the %s check could not run: %w", c.name, err))
		}
		slices.Sort(lines)
		for _, line := range lines {
			differences = append(differences, c.name+" "+line)
		}
	}

	breaks := missing(differences, accepted)
	for _, line := range breaks {
		fmt.Println(line)
	}
	if len(breaks) > 0 {
		const advice = "the lines above break the release %.7s. Undo each, or if it breaks nobody, add it to %s with the reason"
		return errors.Join(failed, fmt.Errorf(advice, commit, acceptedFile))
	}
	if failed != nil {
		return failed
	}
	fmt.Printf("Nothing breaks the release %.7s. Accepted differences: %d.\n", commit, len(differences))
	return nil
}

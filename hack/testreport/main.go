// Command testreport adds to what go test prints.
//
//	testreport run ARGS...       runs go test with ARGS, and then lists the tests that it skipped
//	testreport coverage PROFILE  prints a profile's coverage by package
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
)

func main() {
	err := dispatch(os.Args[1:])
	var failed *exec.ExitError
	if errors.As(err, &failed) && failed.Exited() {
		os.Exit(failed.ExitCode())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "testreport:", err)
		os.Exit(2)
	}
}

func dispatch(args []string) error {
	switch {
	case len(args) > 0 && args[0] == "run":
		return runTests(args[1:], os.Stdout, os.Stderr)
	case len(args) == 2 && args[0] == "coverage":
		return printCoverage(args[1], os.Stdout)
	}
	return errors.New("usage: testreport run ARGS... | testreport coverage PROFILE")
}

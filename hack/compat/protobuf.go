package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"strings"
)

// bufFoundProblems is the exit code by which buf tells findings from its own failures.
const bufFoundProblems = 100

// compareProtobuf runs `buf breaking` on the services and on the messages that are stored. Its rules are in buf.yaml.
func compareProtobuf(released, current string) ([]string, error) {
	report, err := output(current, "buf", "breaking", "--against", released, "--error-format", "json")
	if err == nil {
		return nil, nil
	}
	exit, exited := errors.AsType[*exec.ExitError](err)
	if !exited || exit.ExitCode() != bufFoundProblems || report == "" {
		return nil, err
	}
	var breaks []string
	for line := range strings.Lines(report) {
		var finding struct{ Path, Message string }
		if err := json.Unmarshal([]byte(line), &finding); err != nil {
			return nil, fmt.Errorf("buf printed %q: %w", line, err)
		}
		// A deleted file has no path.
		if finding.Path != "" {
			finding.Message = finding.Path + ": " + finding.Message
		}
		breaks = append(breaks, finding.Message)
	}
	return breaks, nil
}

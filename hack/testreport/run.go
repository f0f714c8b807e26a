package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"os/exec"
	"regexp"
	"slices"
	"strings"
)

var (
	// progressLine matches what go test prints only because -json makes it verbose.
	progressLine = regexp.MustCompile(`^(=== (RUN|PAUSE|CONT|NAME) |\s*--- (PASS|SKIP): )`)
	// logPrefix matches the file and line with which each message of a test begins.
	logPrefix = regexp.MustCompile(`^\s+\S+\.go:\d+: ?`)
	// ownCoverage matches the coverage at the end of a verdict. It misleads, because it counts only one package's tests.
	ownCoverage = regexp.MustCompile(`\t+coverage: .*\n$`)
)

// event is one line of go test -json.
type event struct {
	Action  string
	Package string
	Test    string
	Output  string
}

// outputLine is something that a test printed. The test is empty if the package itself printed it.
type outputLine struct {
	test string
	text string
}

type skippedTest struct {
	pkg    string
	test   string
	reason string
}

// report turns events back into go test's usual output, and remembers the tests that skipped.
type report struct {
	out io.Writer
	// pending holds each running package's output, less that of the tests which passed or skipped.
	pending map[string][]outputLine
	skipped []skippedTest
}

// runTests runs go test, and lists the skipped tests whether or not it fails. It returns go test's error.
func runTests(args []string, stdout, stderr io.Writer) error {
	cmd := exec.Command("go", append([]string{"test", "-json"}, args...)...)
	cmd.Stderr = stderr
	events, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	r := &report{out: stdout, pending: map[string][]outputLine{}}
	for line := range readLines(events) {
		r.add(line)
	}
	err = cmd.Wait()
	r.printUnfinished()
	r.printSkipped()
	return err
}

// readLines yields lines of any length, until the input ends.
func readLines(input io.Reader) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		reader := bufio.NewReader(input)
		for {
			line, err := reader.ReadBytes('\n')
			if len(line) == 0 || !yield(line) || err != nil {
				return
			}
		}
	}
}

func (r *report) add(line []byte) {
	var e event
	if json.Unmarshal(line, &e) != nil {
		fmt.Fprintf(r.out, "%s", line)
		return
	}
	switch e.Action {
	case "build-output":
		fmt.Fprint(r.out, e.Output)
	case "output":
		r.addOutput(e)
	case "pass", "skip", "fail":
		if e.Test == "" {
			r.finishPackage(e.Package, e.Action == "fail")
		} else {
			r.finishTest(e)
		}
	}
}

// addOutput keeps what a test printed. A long line arrives as several events, which are joined again.
func (r *report) addOutput(e event) {
	if progressLine.MatchString(e.Output) {
		return
	}
	lines := r.pending[e.Package]
	last := len(lines) - 1
	if last >= 0 && lines[last].test == e.Test && !strings.HasSuffix(lines[last].text, "\n") {
		lines[last].text += e.Output
		return
	}
	r.pending[e.Package] = append(lines, outputLine{test: e.Test, text: e.Output})
}

func (r *report) finishTest(e event) {
	if e.Action == "fail" {
		return
	}
	lines := r.pending[e.Package]
	if e.Action == "skip" {
		r.skipped = append(r.skipped, skippedTest{pkg: e.Package, test: e.Test, reason: lastMessage(lines, e.Test)})
	}
	r.pending[e.Package] = slices.DeleteFunc(lines, func(line outputLine) bool { return line.test == e.Test })
}

// lastMessage returns what a test logged last, on one line. For a skipped test, that is the reason.
func lastMessage(lines []outputLine, test string) string {
	message := ""
	for _, line := range lines {
		if line.test != test {
			continue
		}
		prefix := logPrefix.FindString(line.text)
		if prefix != "" {
			message = ""
		}
		message += line.text[len(prefix):]
	}
	return cmp.Or(strings.Join(strings.Fields(message), " "), "no reason given")
}

// finishPackage prints all that remains of a failed package. Of any other it prints only the last line, which is the verdict.
func (r *report) finishPackage(pkg string, failed bool) {
	lines := r.pending[pkg]
	delete(r.pending, pkg)
	if !failed && len(lines) > 0 {
		lines = lines[len(lines)-1:]
	}
	for _, line := range lines {
		fmt.Fprint(r.out, ownCoverage.ReplaceAllString(line.text, "\n"))
	}
}

// printUnfinished prints the output of the packages that were running when go test was interrupted.
func (r *report) printUnfinished() {
	for pkg := range r.pending {
		r.finishPackage(pkg, true)
	}
}

func (r *report) printSkipped() {
	if len(r.skipped) == 0 {
		fmt.Fprintln(r.out, "\nNo tests were skipped.")
		return
	}
	slices.SortFunc(r.skipped, func(a, b skippedTest) int {
		return cmp.Or(cmp.Compare(a.pkg, b.pkg), cmp.Compare(a.test, b.test))
	})
	fmt.Fprintf(r.out, "\nSkipped tests (%d):\n", len(r.skipped))
	for _, s := range r.skipped {
		fmt.Fprintf(r.out, "  %s %s: %s\n", s.pkg, s.test, s.reason)
	}
}

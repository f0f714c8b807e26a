package local_test

import (
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/ledgerclient"
	"irbudget.dev/irbudget/internal/testenv"
)

// workspace is a test with the irbudget binary, and a folder for its policy, its ledger and other files.
type workspace struct {
	*testing.T
	binary, dir string
}

// newWorkspace builds the binary. The folder has no policy yet.
func newWorkspace(t *testing.T) *workspace {
	return &workspace{T: t, binary: filepath.Join(testenv.Build(t, "irbudget"), "irbudget"), dir: t.TempDir()}
}

// inFreshWorkspace runs a subtest in a folder of its own, with a limit of 10 USD.
func (w *workspace) inFreshWorkspace(name string, test func(*workspace)) {
	w.Run(name, func(t *testing.T) {
		fresh := &workspace{T: t, binary: w.binary, dir: t.TempDir()}
		fresh.writePolicy(testenv.Payments + limit("10"))
		test(fresh)
	})
}

// limit is the YAML of the budget ns/top, with a daily limit in USD.
func limit(dollars string) string {
	return testenv.Budget("ns", "top", testenv.USD(dollars))
}

func (w *workspace) policy() string { return filepath.Join(w.dir, "policy.yaml") }

func (w *workspace) writePolicy(yaml string) { w.file("policy.yaml", yaml) }

// file writes a file in the workspace, and returns its path.
func (w *workspace) file(name, content string) string {
	path := filepath.Join(w.dir, name)
	testenv.Check(w, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// localArgs is the command line of irbudget local, with the one agent ns/buyer.
func (w *workspace) localArgs(more ...string) []string {
	data := filepath.Join(w.dir, "data")
	args := []string{"local", "-f", w.policy(), "--data", data, "--admin", "127.0.0.1:0", "--agent", "ns/buyer=:0,team=metals"}
	return append(args, more...)
}

// start runs irbudget local, and waits until it is ready.
func (w *workspace) start(more ...string) (*testenv.Process, testenv.Agent, *ledgerclient.Client) {
	p := testenv.Start(w, w.binary, w.localArgs(more...)...)
	ready := p.Await(w, `(?m)^ready admin=(\S+) ns/buyer=(\S+)\n`)
	ledger, err := ledgerclient.New(ledgerclient.Config{URL: "http://" + ready[1]})
	testenv.Check(w, err)
	return p, testenv.NewAgent(w, ready[2]), ledger
}

// run runs the binary to its end, and returns stdout and stderr together.
func (w *workspace) run(args ...string) (output string, exit int) {
	cmd := exec.Command(w.binary, args...)
	out, _ := cmd.CombinedOutput() // A failure shows in the exit code.
	return string(out), cmd.ProcessState.ExitCode()
}

// expect runs the binary and returns its output. The test fails unless the exit code and the pattern match.
func (w *workspace) expect(exit int, pattern string, args ...string) string {
	w.Helper()
	out, got := w.run(args...)
	if got != exit || !regexp.MustCompile(pattern).MatchString(out) {
		w.Fatalf("%s: exit %d, want %d and %s:\n%s", strings.Join(args, " "), got, exit, pattern, out)
	}
	return out
}

// expectFunc is expect, with some arguments already given.
type expectFunc func(exit int, pattern string, args ...string) string

// withAdmin returns expect for the ledger at an admin address.
func (w *workspace) withAdmin(address string) expectFunc {
	return func(exit int, pattern string, args ...string) string {
		w.Helper()
		return w.expect(exit, pattern, append(args, "--admin", address)...)
	}
}

// withArgs returns expect for command lines that start with these arguments.
func (w *workspace) withArgs(first ...string) expectFunc {
	return func(exit int, pattern string, args ...string) string {
		w.Helper()
		return w.expect(exit, pattern, slices.Concat(first, args)...)
	}
}

// awaitSuggestion waits until the output of irbudget suggest has all the texts.
func (w *workspace) awaitSuggestion(verb expectFunc, texts ...string) {
	w.Helper()
	testenv.Eventually(w, func() error {
		out := verb(0, "", "suggest")
		for _, text := range texts {
			if !strings.Contains(out, text) {
				return fmt.Errorf("want %s, but it suggests %s", text, out)
			}
		}
		return nil
	})
}

// username is the current user's name, as a regular expression.
func (w *workspace) username() string {
	me, err := user.Current()
	testenv.Check(w, err)
	return regexp.QuoteMeta(me.Username)
}

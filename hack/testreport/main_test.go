package main

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"
	"testing/fstest"
)

const sampleTests = `package lib

import "testing"

func TestPasses(t *testing.T) { t.Log("chatter") }

func TestSkips(t *testing.T) {
	t.Run("inner", func(t *testing.T) {
		t.Log("chatter")
		t.Skip("it needs\na database")
	})
}

func TestFails(t *testing.T) { t.Error("one is not two") }

func TestPanics(t *testing.T) { panic("out of range") }
`

// enterSampleModule makes a small module the working directory. Its package lib is covered only by the tests of user.
func enterSampleModule(t *testing.T) {
	t.Helper()
	t.Chdir(t.TempDir())
	err := os.CopyFS(".", fstest.MapFS{
		"go.mod":            {Data: []byte("module sample\n\ngo 1.26\n")},
		"lib/lib.go":        {Data: []byte("package lib\nfunc Used() int { return 1 }\nfunc Unused() int { return 2 }\n")},
		"lib/lib.pb.go":     {Data: []byte("package lib\nfunc Generated() int { return 3 }\n")},
		"lib/lib_test.go":   {Data: []byte(sampleTests)},
		"user/user_test.go": {Data: []byte("package user\nimport (\"testing\"; \"sample/lib\")\nfunc TestPasses(*testing.T) { lib.Used() }\n")},
		"broken/a_test.go":  {Data: []byte("package broken\nvar _ = nowhere\n")},
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestRun(t *testing.T) {
	enterSampleModule(t)
	const skipped = "\nSkipped tests (1):\n  sample/lib TestSkips/inner: it needs a database\n"
	const noneSkipped = "\nNo tests were skipped.\n"
	for _, c := range []struct {
		name, args string
		status     int
		prints     string
		ending     string
	}{
		{"a pass", "-run Passes ./lib", 0, "ok  \tsample/lib", noneSkipped},
		{"a skip", "-run Skips ./lib", 0, "ok  \tsample/lib", skipped},
		{"a cached skip", "-run Skips ./lib", 0, "ok  \tsample/lib\t(cached)", skipped},
		{"a failure", "-run Passes|Skips|Fails ./lib", 1, "one is not two\n--- FAIL: TestFails", skipped},
		{"a panic", "-run Panics ./lib", 1, "panic: out of range", noneSkipped},
		{"a compiler error", "./broken", 1, "undefined: nowhere\nFAIL\tsample/broken", noneSkipped},
	} {
		var out strings.Builder
		err := runTests(append([]string{"-trimpath"}, strings.Fields(c.args)...), &out, os.Stderr)
		status := 0
		var failed *exec.ExitError
		if errors.As(err, &failed) {
			status = failed.ExitCode()
		}
		got := out.String()
		isVerbose := strings.Contains(got, "chatter") || strings.Contains(got, "=== RUN") || strings.Contains(got, "PASS")
		if status != c.status || isVerbose || !strings.Contains(got, c.prints) || !strings.HasSuffix(got, c.ending) {
			t.Errorf("%s ended with %v, and printed:\n%s\nwant status %d, %q, and at the end %q", c.name, err, got, c.status, c.prints, c.ending)
		}
	}
}

func TestCoverageCountsTestsOfOtherPackages(t *testing.T) {
	enterSampleModule(t)
	var out strings.Builder
	// The verdicts repeat this list, which makes them too long for one event.
	covered := strings.Repeat("sample/lib,", 200) + "sample/lib"
	args := strings.Fields("-trimpath -run Passes -coverpkg " + covered + " -coverprofile cover.out ./user ./lib")
	if err := runTests(args, &out, os.Stderr); err != nil {
		t.Fatalf("%v\n%s", err, &out)
	}
	if got := out.String(); !strings.Contains(got, "ok  \tsample/user") || strings.Contains(got, "coverage") {
		t.Errorf("the verdicts are:\n%s", got)
	}
	out.Reset()
	if err := printCoverage("cover.out", &out); err != nil {
		t.Fatal(err)
	}
	const want = "50.0% 1/2 sample/lib 50.0% 1/2 total"
	if got := strings.Join(strings.Fields(out.String()), " "); got != want {
		t.Errorf("the coverage is %q, want %q", got, want)
	}
	if err := printCoverage("go.mod", &out); err == nil || !strings.Contains(err.Error(), "go.mod:1 is not") {
		t.Errorf("a file that is no profile gave %v", err)
	}
}

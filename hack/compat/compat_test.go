package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

// tree writes files into a new folder.
func tree(t *testing.T, files map[string]string) string {
	t.Helper()
	folder := t.TempDir()
	for name, text := range files {
		path := filepath.Join(folder, name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		must(t, os.WriteFile(path, []byte(text), 0o644))
	}
	return folder
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// edit is one change to a file, and the breaks that it should cause, one a line.
type edit struct{ from, to, want string }

// testEdits applies each edit to the one file that has its text, and runs the check on the result.
func testEdits(t *testing.T, run check, files map[string]string, edits []edit) {
	released := tree(t, files)
	for _, e := range edits {
		edited := map[string]string{}
		occurrences := 0
		for name, text := range files {
			occurrences += strings.Count(text, e.from)
			edited[name] = strings.Replace(text, e.from, e.to, 1)
		}
		if occurrences != 1 {
			t.Fatalf("%q occurs %d times in the test's files", e.from, occurrences)
		}
		breaks, err := run(released, tree(t, edited))
		must(t, err)
		slices.Sort(breaks)
		if got := strings.Join(breaks, "\n"); got != e.want {
			t.Errorf("%q to %q:\n got: %s\nwant: %s", e.from, e.to, got, e.want)
		}
	}
}

func TestAcceptedDifferenceNeedsAReason(t *testing.T) {
	folder := tree(t, map[string]string{"list": "- difference: anything"})
	_, err := readAccepted(filepath.Join(folder, "list"))
	if err == nil || !strings.Contains(err.Error(), "reason") {
		t.Errorf("got %v", err)
	}
}

func TestCloneWithoutTheReleaseSaysHowToFetchIt(t *testing.T) {
	testenv.Need(t, "git", "install the package git")
	commit := strings.Repeat("1", 40)
	checkout := tree(t, map[string]string{releasedCommitFile: commit + "\n"})
	_, err := output(checkout, "git", "init")
	must(t, err)
	_, err = releasedCommit(checkout)
	if err == nil || !strings.Contains(err.Error(), "git fetch origin "+commit) {
		t.Errorf("got %v", err)
	}
}

func TestPublicPackages(t *testing.T) {
	module := tree(t, map[string]string{
		"go.mod":                "module example.com/m",
		"api/v1/a.go":           "package v1",
		"api/internal/x/a.go":   "package x",
		"internal/a.go":         "package internal",
		"internals/a.go":        "package internals",
		"cmd/tool/a.go":         "package main",
		"test/e2e/only_test.go": "package e2e",
	})
	got, err := publicPackages(module)
	must(t, err)
	if want := []string{"api/v1", "internals"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

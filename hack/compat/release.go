package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

var fullCommitID = regexp.MustCompile(`^[0-9a-f]{40}$`)

// releasedCommit returns the commit to compare with, once it is known to be in the clone.
func releasedCommit(checkout string) (string, error) {
	text, err := os.ReadFile(filepath.Join(checkout, releasedCommitFile))
	if err != nil {
		return "", err
	}
	commit := strings.TrimSpace(string(text))
	if !fullCommitID.MatchString(commit) {
		return "", fmt.Errorf("%s must hold a full commit id, as `git rev-parse` prints it", releasedCommitFile)
	}
	if _, err := output(checkout, "git", "cat-file", "-e", commit+"^{commit}"); err != nil {
		const advice = "this clone lacks the released commit that %s names, as a shallow clone would. Run `git fetch origin %s`.\n%w"
		return "", fmt.Errorf(advice, releasedCommitFile, commit, err)
	}
	return commit, nil
}

// extract writes a commit's files into a folder.
func extract(checkout, commit, folder string) error {
	archive := filepath.Join(folder, "release.tar")
	if _, err := output(checkout, "git", "archive", "--output", archive, commit); err != nil {
		return err
	}
	_, err := output(folder, "tar", "-xf", archive)
	return err
}

// shareDependencies moves the released tree to the current versions of its dependencies, if it builds with them.
// Otherwise, one upgrade of a basic module would make this command compile Kubernetes' libraries a second time.
func shareDependencies(released, current string) error {
	ownModule, err := os.ReadFile(filepath.Join(released, "go.mod"))
	if err != nil {
		return err
	}
	const requireFlag = "{{with .Module}}{{if not .Main}}-require={{.Path}}@{{.Version}}{{end}}{{end}}"
	requirements, err := output(current, "go", "list", "-deps", "-f", requireFlag, "./...")
	if err != nil {
		return err
	}
	edit := append([]string{"mod", "edit", "-fmt"}, strings.Fields(requirements)...)
	if _, err := output(released, "go", edit...); err != nil {
		return err
	}
	// With -export, the packages are compiled, but no program is linked.
	if _, err := output(released, "go", "list", "-mod=mod", "-export", "./cmd/..."); err != nil {
		fmt.Fprintln(os.Stderr, "The release does not build with today's dependencies, so its own are compiled. This may take minutes.")
		return os.WriteFile(filepath.Join(released, "go.mod"), ownModule, 0o644)
	}
	return nil
}

// output runs a program in a folder, and returns its standard output even if it fails.
func output(folder, program string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir = folder
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s %s: %w\n%s", program, strings.Join(args, " "), err, bytes.TrimSpace(stderr.Bytes()))
	}
	return string(stdout), err
}

package e2e_test

import (
	"bytes"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

const (
	probeImage = "irbudget-probe:e2e"
	// sneakyImage's own USER is the sidecar's.
	sneakyImage = "irbudget-sneaky:e2e"
	// clientsImage has this machine's curl, Python and Node too.
	clientsImage = "irbudget-clients:e2e"
)

func output(t *testing.T, name string, args ...string) string {
	t.Helper()
	cmd := exec.Command(name, args...)
	cmd.Dir = testenv.Root(t)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", name, strings.Join(args, " "), err, out)
	}
	return string(out)
}

func loadImages(t *testing.T, load []string) {
	dir := t.TempDir()
	for _, args := range [][]string{
		{"-tag", "irbudget:e2e", "./cmd/manager", "./cmd/ledgerd", "./cmd/sidecar"},
		{"-tag", probeImage, "./test/e2e/probe"},
		{"-tag", sneakyImage, "-user", "17421:17421", "./test/e2e/probe"},
		{"-tag", clientsImage, "-user", "0", "-files", clientFiles(t), "./test/e2e/probe"},
	} {
		output(t, "go", append([]string{"run", "-trimpath", "./hack/image", "-output", dir}, args...)...)
		name, _, _ := strings.Cut(args[1], ":")
		output(t, load[0], append(load[1:], filepath.Join(dir, name+"-"+runtime.GOARCH+".tar"))...)
	}
}

// clientFiles gathers Debian's clients with the libraries that they link.
func clientFiles(t *testing.T) string {
	root := t.TempDir()
	var add func(path, as string)
	add = func(path, as string) {
		target := filepath.Join(root, as)
		if _, err := os.Stat(target); err == nil {
			return
		}
		content, err := os.ReadFile(path)
		testenv.Check(t, err)
		testenv.Check(t, os.MkdirAll(filepath.Dir(target), 0o755))
		testenv.Check(t, os.WriteFile(target, content, 0o755))
		if bytes.HasPrefix(content, []byte("\x7fELF")) {
			linked, _ := exec.Command("ldd", path).Output() // a static file links nothing
			for _, library := range regexp.MustCompile(`(/\S+) \(0x`).FindAllStringSubmatch(string(linked), -1) {
				add(library[1], library[1])
			}
		}
	}
	for _, program := range []string{"curl", "/usr/bin/python3", "node"} {
		add(testenv.Need(t, program, "install Debian's curl, python3-requests and nodejs"), "/usr/bin/"+filepath.Base(program))
	}
	modules := output(t, "/usr/bin/python3", "-I", "-c", `import sys, requests, encodings.idna, encodings.ascii, netrc
print("\n".join(m.__file__ for m in list(sys.modules.values()) if getattr(m, "__file__", None)))`)
	for _, module := range strings.Fields(modules) {
		add(module, module)
	}
	// Debian's Node keeps some of its built-in modules here.
	for _, name := range []string{"undici", "cjs-module-lexer", "acorn", "acorn-walk", "minimatch"} {
		_ = filepath.WalkDir("/usr/share/nodejs/"+name, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() {
				add(path, path)
			}
			return nil
		})
	}
	return root
}

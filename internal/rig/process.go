package rig

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// Root is the checkout.
func Root(t testing.TB) string {
	t.Helper()
	out, err := exec.Command("go", "env", "GOMOD").Output()
	Check(t, err)
	return filepath.Dir(strings.TrimSpace(string(out)))
}

// Build builds the named commands and returns their folder.
func Build(t testing.TB, commands ...string) string {
	t.Helper()
	dir := t.TempDir()
	args := []string{"build", "-o", dir + "/"}
	// The test's own flags, so that its packages need not be compiled again.
	info, _ := debug.ReadBuildInfo()
	for _, s := range info.Settings {
		if s.Key == "-trimpath" || s.Key == "-race" {
			args = append(args, s.Key)
		}
	}
	for _, name := range commands {
		args = append(args, "irbudget.dev/irbudget/cmd/"+name)
	}
	if out, err := exec.Command("go", args...).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return dir
}

// FreeAddress is for a server that must come back at the same address.
func FreeAddress(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Check(t, err)
	defer listener.Close()
	return listener.Addr().String()
}

// Process is a child that ends with the test.
type Process struct {
	cmd    *exec.Cmd
	exited chan struct{}
	err    error

	mu     sync.Mutex
	output bytes.Buffer
}

// Start runs a command. Its output is shown if the test fails.
func Start(t testing.TB, path string, args ...string) *Process {
	t.Helper()
	return StartCommand(t, exec.Command(path, args...))
}

// StartCommand is Start for a command that needs more set up.
func StartCommand(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{cmd: cmd, exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = p, p
	Check(t, p.cmd.Start())
	go func() {
		p.err = p.cmd.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.Kill()
		if out := p.Output(); t.Failed() {
			t.Logf("%s ended with:\n%s", filepath.Base(cmd.Path), out[max(0, len(out)-1500):])
		}
	})
	return p
}

func (p *Process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(b)
}

// Output is all that the process has printed.
func (p *Process) Output() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// Await waits for the output to match, and returns the submatches.
func (p *Process) Await(t testing.TB, pattern string) (match []string) {
	t.Helper()
	re := regexp.MustCompile(pattern)
	Eventually(t, func() error {
		select {
		case <-p.exited:
			if !re.MatchString(p.Output()) {
				t.Fatalf("the process ended (%v) without printing %s", p.err, pattern)
			}
		default:
		}
		if match = re.FindStringSubmatch(p.Output()); match == nil {
			return fmt.Errorf("nothing matches %s", pattern)
		}
		return nil
	})
	return match
}

// ID is the process's.
func (p *Process) ID() int { return p.cmd.Process.Pid }

// Kill is kill -9.
func (p *Process) Kill() { _ = p.end(os.Kill) }

// Stop asks the process to end, and returns how it did.
func (p *Process) Stop() error { return p.end(syscall.SIGTERM) }

func (p *Process) end(signal os.Signal) error {
	_ = p.cmd.Process.Signal(signal) // it may have ended already
	<-p.exited
	return p.err
}

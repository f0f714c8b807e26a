package testenv

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// Root returns the checkout's top folder.
func Root(t testing.TB) string {
	t.Helper()
	out, err := exec.Command("go", "env", "GOMOD").Output()
	Check(t, err)
	return filepath.Dir(strings.TrimSpace(string(out)))
}

// Build builds commands, named from cmd/, and returns their folder. Linking is slow, so under -short it skips the test.
func Build(t testing.TB, commands ...string) string {
	t.Helper()
	SkipIfShort(t, "to build "+strings.Join(commands, ", "))
	dir := t.TempDir()
	args := []string{"build", "-o", dir + "/"}
	// The test's own flags are used, so that its packages need not be compiled again.
	info, _ := debug.ReadBuildInfo()
	for _, s := range info.Settings {
		if s.Key == "-trimpath" || s.Key == "-race" {
			args = append(args, s.Key)
		}
	}
	for _, name := range commands {
		args = append(args, path.Join("irbudget.dev/irbudget/cmd", name))
	}
	if out, err := exec.Command("go", args...).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return dir
}

// FreeAddress returns an unused loopback address, for a server that must come back at the same address.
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
func Start(t testing.TB, program string, args ...string) *Process {
	t.Helper()
	return StartCommand(t, exec.Command(program, args...))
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
		match = re.FindStringSubmatch(p.Output())
		if match == nil {
			return fmt.Errorf("nothing matches %s", pattern)
		}
		return nil
	})
	return match
}

// MiB reads a figure of the process's memory, such as VmHWM.
func (p *Process) MiB(t testing.TB, field string) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	Check(t, err)
	match := regexp.MustCompile(field + `:\s+(\d+)`).FindStringSubmatch(string(status))
	kB, err := strconv.ParseFloat(match[1], 64)
	Check(t, err)
	return kB / 1024
}

// Signal sends a signal, and does not wait for the process to end.
func (p *Process) Signal(t testing.TB, signal os.Signal) { Check(t, p.cmd.Process.Signal(signal)) }

// Kill ends the process with SIGKILL, and waits for it.
func (p *Process) Kill() { _ = p.end(os.Kill) }

// Stop asks the process to end, and returns how it did.
func (p *Process) Stop() error { return p.end(syscall.SIGTERM) }

func (p *Process) end(signal os.Signal) error {
	_ = p.cmd.Process.Signal(signal) // It may have ended already.
	<-p.exited
	return p.err
}

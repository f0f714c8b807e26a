// Package testenv holds what tests of several packages share: a tool to call, an
// agent to call it with, and real processes.
package testenv

import (
	"context"
	"os"
	"os/exec"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"

	"irbudget.dev/irbudget/internal/pki"
)

// Timeout bounds any wait in a test. It is generous, because tests never measure speed.
const Timeout = 90 * time.Second

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until condition returns nil.
func Eventually(t testing.TB, condition func() error) {
	t.Helper()
	var last error
	// The test's own context has ended by the time that its cleanups run, and they may wait too.
	ctx := context.WithoutCancel(t.Context())
	err := wait.PollUntilContextTimeout(ctx, 25*time.Millisecond, Timeout, true, func(context.Context) (bool, error) {
		last = condition()
		return last == nil, nil
	})
	if err != nil {
		t.Fatalf("still, after %v: %v", Timeout, last)
	}
}

// SkipIfShort skips the test under -short, which runs only tests that are fast and need nothing but Go.
func SkipIfShort(t testing.TB, need string) {
	t.Helper()
	if testing.Short() {
		t.Skip("-short leaves out this test, which needs " + need)
	}
}

// Missing skips the test for want of a prerequisite. Under CI=true it fails the test instead, unless -short is set.
func Missing(t testing.TB, what string) {
	t.Helper()
	SkipIfShort(t, what)
	if os.Getenv("CI") == "true" {
		t.Fatal("this test needs " + what)
	}
	t.Skip("this test needs " + what)
}

// Need returns the path of a program. Under -short it skips the test, even if the program is installed.
func Need(t testing.TB, program, hint string) string {
	t.Helper()
	SkipIfShort(t, program)
	path, err := exec.LookPath(program)
	if err != nil {
		Missing(t, program+"; "+hint)
	}
	return path
}

// Certificate makes an authority, and a certificate from it for the hosts. All three are PEM.
func Certificate(t testing.TB, hosts ...string) (ca, cert, key []byte) {
	t.Helper()
	authority, err := pki.NewAuthority("test", time.Now())
	Check(t, err)
	leaf, err := authority.Issue(time.Now(), 24*time.Hour, hosts...)
	Check(t, err)
	cert, key, err = pki.Encode(leaf)
	Check(t, err)
	return pki.EncodeCertificates(authority.Leaf), cert, key
}

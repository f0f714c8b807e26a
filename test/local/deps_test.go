package local_test

import (
	"os/exec"
	"strings"
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

// The sidecar runs in every pod, so it must stay small.
func TestSidecarLinksNoClusterClientOrStore(t *testing.T) {
	deps, err := exec.Command("go", "list", "-deps", "irbudget.dev/irbudget/cmd/sidecar").Output()
	testenv.Check(t, err)
	for _, heavy := range []string{"k8s.io/client-go", "sigs.k8s.io/controller-runtime", "github.com/cockroachdb/pebble"} {
		if strings.Contains(string(deps), heavy) {
			t.Errorf("the sidecar imports %s", heavy)
		}
	}
}

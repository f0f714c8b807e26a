// Package chart_test checks what the chart and config/ render.
package chart_test

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/util/yaml"

	"irbudget.dev/irbudget/internal/testenv"
)

func template(t *testing.T, args ...string) (string, error) {
	helm := testenv.Need(t, "helm", "`make test` builds it")
	chart := filepath.Join(testenv.Root(t), "charts/irbudget")
	command := []string{"template", "irbudget", chart, "--namespace", "irbudget-system"}
	out, err := exec.Command(helm, append(command, args...)...).CombinedOutput()
	return string(out), err
}

// objects returns the objects in a YAML stream, by KIND/NAME.
func objects(t *testing.T, manifests string) map[string]unstructured.Unstructured {
	all := map[string]unstructured.Unstructured{}
	decoder := yaml.NewYAMLToJSONDecoder(strings.NewReader(manifests))
	for {
		var o unstructured.Unstructured
		err := decoder.Decode(&o.Object)
		if errors.Is(err, io.EOF) {
			return all
		}
		testenv.Check(t, err)
		if o.Object != nil {
			all[o.GetKind()+"/"+o.GetName()] = o
		}
	}
}

func TestKustomizeInstallsTheSameAsHelm(t *testing.T) {
	fromHelm, err := template(t)
	testenv.Check(t, err)
	kubectl := testenv.Need(t, filepath.Join(os.Getenv("KUBEBUILDER_ASSETS"), "kubectl"), "`make test` builds it")
	fromKustomize, err := exec.Command(kubectl, "kustomize", filepath.Join(testenv.Root(t), "config/default")).Output()
	testenv.Check(t, err)
	got := objects(t, string(fromKustomize))
	delete(got, "Namespace/irbudget-system") // helm takes --create-namespace
	if diff := cmp.Diff(objects(t, fromHelm), got); diff != "" || len(got) == 0 {
		t.Errorf("-helm +kustomize:\n%s", diff)
	}
}

func TestValues(t *testing.T) {
	for setting, want := range map[string]string{
		"webhok.replicas=3":                 "'webhok' not allowed",
		"ledger.replicas=3":                 "need ledger.postgres.secret",
		"ledger.retention.size=5":           "/ledger/retention/size",
		"webhook.replicas=0":                "/webhook/replicas",
		"ledger.reservationTimeout=5":       "/ledger/reservationTimeout",
		"sidecar.allowedVolumes={hostPath}": "/sidecar/allowedVolumes/0",
		"sidecar.allowedVolumes={NFS}":      "/sidecar/allowedVolumes/0",
		"sidecar.extraRoots=roots.pem":      "/sidecar/extraRoots",
	} {
		if out, err := template(t, "--set", setting); err == nil || !strings.Contains(out, want) {
			t.Errorf("--set %s: %v\n%.500s", setting, err, out)
		}
	}
	out, err := template(t, "--set", "certificates.certManager.enabled=true,ledger.volume.existingClaim=mine,networkPolicy.enabled=false")
	testenv.Check(t, err)
	rendered := objects(t, out)
	for name, want := range map[string]bool{
		"Certificate/irbudget-tls":              true,
		"Issuer/irbudget":                       true,
		"PersistentVolumeClaim/irbudget-ledger": false,
		"NetworkPolicy/irbudget-manager":        false,
	} {
		if _, got := rendered[name]; got != want {
			t.Errorf("%s: rendered = %v", name, got)
		}
	}
	if !strings.Contains(out, "--certificate-lifetime=0\n") {
		t.Error("the webhook would overwrite cert-manager's certificate")
	}
}

func TestPostgresNeedsTheVolumeOnlyToImportIt(t *testing.T) {
	for values, wantVolume := range map[string]bool{
		"ledger.postgres.secret=db":                                   false,
		"ledger.postgres.secret=db,ledger.postgres.importVolume=true": true,
	} {
		out, err := template(t, "--set", values)
		testenv.Check(t, err)
		_, claimed := objects(t, out)["PersistentVolumeClaim/irbudget-ledger"]
		used := strings.Contains(out, "--data=")
		mounted := strings.Contains(out, "name: data")
		if claimed != wantVolume || used != wantVolume || mounted != wantVolume {
			t.Errorf("--set %s: the volume is claimed = %v, used = %v, mounted = %v", values, claimed, used, mounted)
		}
		if !strings.Contains(out, `{name: "db", key: "dsn"}`) {
			t.Errorf("--set %s: the ledger does not get the Secret", values)
		}
	}
}

package webhook

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
)

// No API server at hand knows a kind of volume that is newer than the webhook, so this calls the rule itself.
func TestVolumeKinds(t *testing.T) {
	for _, c := range []struct{ source, allowed, want string }{
		{`"futureDisk": {"server": "tool"}`, "", "add futureDisk to the chart value"},
		{`"futureDisk": {"server": "tool"}`, "futureDisk", "[]"},
		{`"csi": {"driver": "a.test"}`, "csi", "[]"},
		{`"csi": {"driver": "a.test"}`, "csi/b.test", "add csi/a.test to"},
		{`"hostPath": {"path": "/"}`, "hostPath", bypassesSidecar},
		{`"iscsi": {"secretRef": {"name": "irbudget-credentials"}}`, "iscsi", readsSecrets},
		{`"azureFile": {"secretName": "irbudget-credentials"}`, "azureFile", readsSecrets},
		{`"csi": {"driver": "a.test", "nodePublishSecretRef": {"name": "irbudget-credentials"}}`, "csi", readsSecrets},
	} {
		manifest := []byte(`{"spec": {"volumes": [{"name": "v", ` + c.source + `}]}}`)
		var pod corev1.Pod
		if err := json.Unmarshal(manifest, &pod); err != nil {
			t.Fatal(err)
		}
		sources, err := readVolumeSources(manifest)
		if err != nil {
			t.Fatal(err)
		}
		r := &rules{podRequest: &podRequest{pod: &pod}}
		r.volume(specPath, pod.Spec.Volumes[0], sources[0], strings.Fields(c.allowed))
		if got := fmt.Sprint(r.faults); !strings.Contains(got, c.want) {
			t.Errorf("%s, allowing %q: got %s, want %s", c.source, c.allowed, got, c.want)
		}
	}
}

func TestBadAllowedVolumeIsNamed(t *testing.T) {
	for _, kind := range []string{"hostPath", "NFS", "csi/"} {
		if err := checkAllowedVolumes([]string{"nfs", kind}); err == nil || !strings.Contains(err.Error(), kind) {
			t.Errorf("%s: got %v", kind, err)
		}
	}
}

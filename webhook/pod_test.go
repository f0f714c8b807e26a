package webhook

import (
	"cmp"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	jsonpatch "github.com/evanphx/json-patch/v5"
	gocmp "github.com/google/go-cmp/cmp"
	admissionv1 "k8s.io/api/admission/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"
	"sigs.k8s.io/yaml"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/testenv"
)

var writeFixtures = flag.Bool("write-fixtures", false, "rewrite the expected results in testdata/pods")

const testNamespace = "agents"

// podCase is the content of testdata/pods/NAME.yaml. Its expected podResult is in NAME.want.yaml.
type podCase struct {
	// NamespaceLabels are by default those of a namespace that enforces.
	NamespaceLabels map[string]string `json:"namespaceLabels"`
	// Budgets are the RiskBudgets in the namespace.
	Budgets []v1alpha1.RiskBudget `json:"budgets"`
	// These two are the chart's values of the same names.
	AllowCustomDNS bool     `json:"allowCustomDNS"`
	AllowedVolumes []string `json:"allowedVolumes"`

	// Pod is created. It stays JSON, so that it can have fields which the Go types lack.
	Pod json.RawMessage `json:"pod"`
	// LaterWebhook is a JSON patch that another mutating webhook applies to the new pod, after irbudget's.
	LaterWebhook json.RawMessage `json:"laterWebhook"`
	// Update is a JSON patch that a user applies once the pod is admitted. The result is then that of the update.
	Update json.RawMessage `json:"update"`
}

// podResult has either the reasons for a refusal or the pod as it would be stored.
type podResult struct {
	Refused []string        `json:"refused,omitempty"`
	Pod     json.RawMessage `json:"pod,omitempty"`
}

// TestPods passes each pod in testdata/pods through the webhooks. To add a case, write NAME.yaml,
// run `go test ./webhook -write-fixtures`, and review NAME.want.yaml.
func TestPods(t *testing.T) {
	paths, err := filepath.Glob("testdata/pods/*.yaml")
	testenv.Check(t, err)
	if len(paths) == 0 {
		t.Fatal("testdata/pods has no cases")
	}
	for _, path := range paths {
		if strings.HasSuffix(path, ".want.yaml") {
			continue
		}
		name := strings.TrimSuffix(filepath.Base(path), ".yaml")
		t.Run(name, func(t *testing.T) {
			got, err := yaml.Marshal(readCase(t, name).run(t))
			testenv.Check(t, err)
			wantPath := filepath.Join("testdata/pods", name+".want.yaml")
			if *writeFixtures {
				testenv.Check(t, os.WriteFile(wantPath, got, 0o644))
			}
			want, err := os.ReadFile(wantPath)
			testenv.Check(t, err)
			if diff := gocmp.Diff(string(want), string(got)); diff != "" {
				t.Errorf("-want +got; if the change is intended, run this test with -write-fixtures:\n%s", diff)
			}
		})
	}
}

// A pod that is created from a copy of an injected one, as from a backup, must come out the same.
func TestInjectingTwiceChangesNothing(t *testing.T) {
	for _, name := range []string{"redirect", "proxy", "observe", "own-settings"} {
		c := readCase(t, name)
		first := c.run(t)
		c.Pod = first.Pod
		second := c.run(t)
		if len(second.Refused) > 0 || !jsonpatch.Equal(first.Pod, second.Pod) {
			t.Errorf("%s was injected as\n%s\nand then as\n%s%q", name, first.Pod, second.Pod, second.Refused)
		}
	}
}

// During an upgrade, a replica of one version validates what a replica of another has injected.
// The pod in this file was injected by version 0.1.0, so the file must never be rewritten.
func TestReleasedSealIsAccepted(t *testing.T) {
	content, err := os.ReadFile("testdata/injected-by-0.1.0.yaml")
	testenv.Check(t, err)
	pod, err := yaml.YAMLToJSON(content)
	testenv.Check(t, err)

	w := podCase{}.webhook()
	w.Image = "irbudget:newer"
	if response := w.validate(t.Context(), podAdmission(nil, pod)); !response.Allowed {
		t.Errorf("the pod is refused: %q", reasons(response))
	}
	w.SealKey = constant("another install's key")
	if response := w.validate(t.Context(), podAdmission(nil, pod)); response.Allowed {
		t.Error("the pod is admitted under another key")
	}
}

func TestExecIsRefusedOnlyInOwnContainers(t *testing.T) {
	for container, want := range map[string]bool{"agent": true, "irbudget-sidecar": false, "irbudget-capture": false} {
		req := podAdmission(nil, fmt.Appendf(nil, `{"container": %q}`, container))
		req.Operation = admissionv1.Connect
		if got := (podCase{}).webhook().validate(t.Context(), req).Allowed; got != want {
			t.Errorf("exec in %s: allowed = %v", container, got)
		}
	}
}

func readCase(t *testing.T, name string) podCase {
	t.Helper()
	content, err := os.ReadFile(filepath.Join("testdata/pods", name+".yaml"))
	testenv.Check(t, err)
	var c podCase
	testenv.Check(t, yaml.UnmarshalStrict(content, &c))
	return c
}

func (c podCase) run(t *testing.T) podResult {
	t.Helper()
	w := c.webhook()
	created := admit(t, w, nil, c.Pod, c.LaterWebhook)
	if c.Update == nil {
		return created
	}
	if len(created.Refused) > 0 {
		t.Fatalf("the pod to update is refused: %q", created.Refused)
	}
	return admit(t, w, created.Pod, applyPatch(t, created.Pod, c.Update), nil)
}

func (c podCase) webhook() *podWebhook {
	labels := c.NamespaceLabels
	if labels == nil {
		labels = map[string]string{v1alpha1.LabelGovern: v1alpha1.GovernEnabled}
	}
	return &podWebhook{
		reader: namespaceReader{labels: labels, budgets: c.Budgets},
		Sidecar: Sidecar{
			Image:          "irbudget:test",
			PullPolicy:     corev1.PullIfNotPresent,
			LedgerURL:      "https://ledger.test:7420",
			LedgerAddress:  "192.0.2.1:7420",
			LedgerReplicas: "replicas.test:7420",
			LedgerCA:       constant("the ledger's authority"),
			ExtraRoots:     []byte("the extra roots"),
			AllowCustomDNS: c.AllowCustomDNS,
			AllowedVolumes: c.AllowedVolumes,
			SealKey:        constant("the seal's key"),
			clusterCA:      constant("the cluster's authority"),
		},
	}
}

func constant(text string) func() []byte {
	return func() []byte { return []byte(text) }
}

// admit calls the webhooks in the API server's order. old is nil for a new pod.
func admit(t *testing.T, w *podWebhook, old, pod, laterPatch []byte) podResult {
	t.Helper()
	mutation := w.mutate(t.Context(), podAdmission(old, pod))
	if !mutation.Allowed {
		return podResult{Refused: reasons(mutation)}
	}
	if len(mutation.Patches) > 0 {
		patch, err := json.Marshal(mutation.Patches)
		testenv.Check(t, err)
		pod = applyPatch(t, pod, patch)
	}
	if laterPatch != nil {
		pod = applyPatch(t, pod, laterPatch)
	}
	validation := w.validate(t.Context(), podAdmission(old, pod))
	if !validation.Allowed {
		return podResult{Refused: reasons(validation)}
	}
	return podResult{Pod: pod}
}

func podAdmission(old, pod []byte) admission.Request {
	req := admissionv1.AdmissionRequest{
		Kind:      metav1.GroupVersionKind{Version: "v1", Kind: "Pod"},
		Namespace: testNamespace,
		Operation: admissionv1.Create,
		Object:    runtime.RawExtension{Raw: pod},
		OldObject: runtime.RawExtension{Raw: old},
	}
	if old != nil {
		req.Operation = admissionv1.Update
	}
	return admission.Request{AdmissionRequest: req}
}

func applyPatch(t *testing.T, document, patch []byte) []byte {
	t.Helper()
	decoded, err := jsonpatch.DecodePatch(patch)
	testenv.Check(t, err)
	patched, err := decoded.Apply(document)
	testenv.Check(t, err)
	return patched
}

// reasons returns a line for each field that a refusal names, or else its message.
func reasons(response admission.Response) []string {
	var lines []string
	for _, cause := range cmp.Or(response.Result.Details, &metav1.StatusDetails{}).Causes {
		lines = append(lines, cause.Field+": "+cause.Message)
	}
	if len(lines) == 0 {
		return []string{response.Result.Message}
	}
	return lines
}

// namespaceReader answers the two reads that the pod webhooks make: of the pod's namespace, and of the budgets in it.
type namespaceReader struct {
	labels  map[string]string
	budgets []v1alpha1.RiskBudget
}

func (r namespaceReader) Get(_ context.Context, _ client.ObjectKey, object client.Object, _ ...client.GetOption) error {
	object.(*corev1.Namespace).Labels = r.labels
	return nil
}

func (r namespaceReader) List(_ context.Context, list client.ObjectList, _ ...client.ListOption) error {
	list.(*v1alpha1.RiskBudgetList).Items = r.budgets
	return nil
}

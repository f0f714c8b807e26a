package webhook

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	admissionv1 "k8s.io/api/admission/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/kube"
	"irbudget.dev/irbudget/internal/policy"
)

// The API server copies these labels from the node into every binding. The chart's match conditions name them too.
var topologyLabels = []string{corev1.LabelTopologyZone, corev1.LabelTopologyRegion}

type podWebhook struct {
	Sidecar
	reader client.Reader
}

// governance is how a namespace's pods are governed.
type governance struct {
	namespace string
	observe   bool
	capture   string
}

func (g governance) redirects() bool { return g.capture == v1alpha1.CaptureRedirect }

// readGovernance reads a namespace's labels. With an error, it still returns a governance that enforces.
// A misspelled govern label then refuses pods, where ignoring it would leave them ungoverned.
func readGovernance(namespace string, labels map[string]string) (governance, error) {
	govern := labels[v1alpha1.LabelGovern]
	g := governance{namespace: namespace, observe: govern == v1alpha1.GovernObserve, capture: v1alpha1.CaptureRedirect}
	if !g.observe && govern != v1alpha1.GovernEnabled {
		return g, fmt.Errorf("the namespace's label %s must be enabled, observe or disabled, not %q", v1alpha1.LabelGovern, govern)
	}
	level := labels["pod-security.kubernetes.io/enforce"]
	forbidsNetAdmin := level == "restricted" || level == "baseline"
	switch capture := labels[v1alpha1.LabelCapture]; {
	case strings.EqualFold(capture, v1alpha1.CaptureProxy), capture == "" && forbidsNetAdmin:
		g.capture = v1alpha1.CaptureProxy
	case capture != "" && !strings.EqualFold(capture, v1alpha1.CaptureRedirect) && !g.observe:
		return g, fmt.Errorf("the namespace's label %s must be Redirect or Proxy, not %q", v1alpha1.LabelCapture, capture)
	}
	return g, nil
}

// podRequest is a pod under review. old is nil for a new pod, and set on an update or a binding.
type podRequest struct {
	governance
	pod, old *corev1.Pod
	// volumeSources has an entry for each volume of a new pod.
	volumeSources []volumeSource
}

func (w *podWebhook) read(ctx context.Context, req admission.Request) (*podRequest, error) {
	r := &podRequest{pod: &corev1.Pod{}}
	labels, err := kube.NamespaceLabels(ctx, w.reader)(req.Namespace)
	if err != nil {
		return nil, err
	}
	var labelErr error
	r.governance, labelErr = readGovernance(req.Namespace, labels)
	// A wrong label refuses new pods, but must not wedge the pods that exist.
	switch {
	case req.Kind.Kind == "Binding":
		err = w.readBinding(ctx, req, r)
	case req.Operation == admissionv1.Update:
		r.old = &corev1.Pod{}
		err = errors.Join(json.Unmarshal(req.OldObject.Raw, r.old), json.Unmarshal(req.Object.Raw, r.pod))
	default:
		r.volumeSources, err = readVolumeSources(req.Object.Raw)
		err = errors.Join(labelErr, err, json.Unmarshal(req.Object.Raw, r.pod))
	}
	return r, err
}

// readBinding presents a binding as the update that it causes: the API server copies its labels and annotations to the pod.
func (w *podWebhook) readBinding(ctx context.Context, req admission.Request, r *podRequest) error {
	var binding corev1.Binding
	if err := json.Unmarshal(req.Object.Raw, &binding); err != nil {
		return err
	}
	r.old = &corev1.Pod{}
	if err := w.reader.Get(ctx, client.ObjectKey{Namespace: req.Namespace, Name: binding.Name}, r.old); err != nil {
		return err
	}
	r.pod = r.old.DeepCopy()
	for key, value := range binding.Labels {
		if !slices.Contains(topologyLabels, key) {
			metav1.SetMetaDataLabel(&r.pod.ObjectMeta, key, value)
		}
	}
	for key, value := range binding.Annotations {
		metav1.SetMetaDataAnnotation(&r.pod.ObjectMeta, key, value)
	}
	return nil
}

func (w *podWebhook) mutate(ctx context.Context, req admission.Request) admission.Response {
	r, err := w.read(ctx, req)
	if err != nil {
		return admission.Errored(http.StatusBadRequest, err)
	}
	patch, err := w.patch(r)
	if err != nil {
		return admission.Errored(http.StatusInternalServerError, err)
	}
	return admission.Patched("", patch...)
}

func (w *podWebhook) validate(ctx context.Context, req admission.Request) admission.Response {
	if req.Operation == admissionv1.Connect {
		return validateConnect(req)
	}
	r, err := w.read(ctx, req)
	if err != nil {
		return admission.Errored(http.StatusBadRequest, err)
	}
	var faults field.ErrorList
	switch {
	case r.observe:
		// Nothing is refused in a namespace that only observes.
	case r.old == nil:
		faults = w.checkPod(r)
	case maps.Equal(r.pod.Labels, r.old.Labels):
		faults = checkUpdate(r, nil) // budgets matter only to a label that changes
	default:
		var budgets v1alpha1.RiskBudgetList
		if err := w.reader.List(ctx, &budgets, client.InNamespace(req.Namespace)); err != nil {
			return admission.Errored(http.StatusInternalServerError, err)
		}
		forest, _ := policy.CompileForest(budgets.Items, func(string) (map[string]string, error) { return nil, nil })
		faults = checkUpdate(r, forest.Budgets)
	}
	return respond(schema.GroupKind{Kind: "Pod"}, r.pod.Name, faults)
}

// validateConnect refuses exec and attach for irbudget's own containers.
func validateConnect(req admission.Request) admission.Response {
	// The options of exec and attach name their container in the same field.
	var options corev1.PodExecOptions
	if err := json.Unmarshal(req.Object.Raw, &options); err != nil || isReserved(options.Container) {
		return admission.Denied("a process in irbudget's own containers would have the sidecar's credentials and its way out; use kubectl logs")
	}
	return admission.Allowed("")
}

// respond allows an object that has no faults, and otherwise refuses it as invalid.
func respond(kind schema.GroupKind, name string, faults field.ErrorList) admission.Response {
	if len(faults) == 0 {
		return admission.Allowed("")
	}
	status := apierrors.NewInvalid(kind, name, faults).Status()
	return admission.Response{AdmissionResponse: admissionv1.AdmissionResponse{Result: &status}}
}

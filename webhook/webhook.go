// Package webhook holds irbudget's admission webhooks. They need no ledger, so
// they outlive its restarts.
package webhook

import (
	"errors"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/util/validation/field"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"irbudget.dev/irbudget/api/v1alpha1"
)

// +kubebuilder:rbac:groups=irbudget.dev,resources=riskbudgets,verbs=list
// +kubebuilder:rbac:groups="",resources=namespaces,verbs=get

// Setup registers the webhooks with mgr.
func Setup(mgr ctrl.Manager, sidecar Sidecar) error {
	// A cache could miss the parent or the label that was applied just before.
	reader := mgr.GetAPIReader()
	pods := &podWebhook{sidecar, reader}
	server := mgr.GetWebhookServer()
	server.Register("/mutate-pod", &admission.Webhook{Handler: admission.HandlerFunc(pods.mutate)})
	server.Register("/validate-pod", &admission.Webhook{Handler: admission.HandlerFunc(pods.validate)})
	return errors.Join(
		ctrl.NewWebhookManagedBy(mgr, &v1alpha1.RiskBudget{}).WithValidator(budgetValidator{reader}).Complete(),
		ctrl.NewWebhookManagedBy(mgr, &v1alpha1.EffectClass{}).WithValidator(classValidator{}).Complete(),
	)
}

// invalid returns nil for no faults.
func invalid(kind, name string, faults field.ErrorList) error {
	if len(faults) == 0 {
		return nil
	}
	return apierrors.NewInvalid(v1alpha1.GroupVersion.WithKind(kind).GroupKind(), name, faults)
}

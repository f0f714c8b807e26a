// Package webhook holds irbudget's admission webhooks. They need no ledger, so
// they outlive its restarts.
package webhook

import (
	"errors"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/util/validation/field"
	ctrl "sigs.k8s.io/controller-runtime"

	"irbudget.dev/irbudget/api/v1alpha1"
)

// Setup registers the webhooks with mgr.
func Setup(mgr ctrl.Manager) error {
	return errors.Join(
		// A cache could miss the parent or the top budget that was applied just before.
		ctrl.NewWebhookManagedBy(mgr, &v1alpha1.RiskBudget{}).WithValidator(budgetValidator{mgr.GetAPIReader()}).Complete(),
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

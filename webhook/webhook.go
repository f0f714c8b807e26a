// Package webhook holds irbudget's admission webhooks. They need no ledger, so
// they outlive its restarts.
package webhook

import (
	"crypto/ed25519"
	"errors"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/util/validation/field"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"irbudget.dev/irbudget/api/v1alpha1"
)

// +kubebuilder:rbac:groups=irbudget.dev,resources=riskbudgets,verbs=list
// +kubebuilder:rbac:groups=authorization.k8s.io,resources=subjectaccessreviews,verbs=create
// +kubebuilder:rbac:groups="",resources=namespaces;pods,verbs=get

// Options configure the webhooks.
type Options struct {
	// Namespace is the one that irbudget is installed in.
	Namespace string
	Sidecar   Sidecar
	// TrustedKeys, if there are any, must have signed every class.
	TrustedKeys []ed25519.PublicKey
	// AllowSelfApproval lets whoever asked for an exception approve it.
	AllowSelfApproval bool
	// TicketKey is a secret that ledgerd shares.
	TicketKey func() []byte
}

// Setup registers the webhooks with mgr.
func Setup(mgr ctrl.Manager, options Options) error {
	// A cache could miss the parent or the label that was applied just before.
	reader := mgr.GetAPIReader()
	if err := checkAllowedVolumes(options.Sidecar.AllowedVolumes); err != nil {
		return err
	}
	clusterCA, err := followClusterCA(mgr.GetConfig())
	if err != nil {
		return err
	}
	options.Sidecar.clusterCA = clusterCA
	pods := &podWebhook{Sidecar: options.Sidecar, reader: reader}
	server := mgr.GetWebhookServer()
	server.Register("/mutate-pod", &admission.Webhook{Handler: admission.HandlerFunc(pods.mutate)})
	server.Register("/validate-pod", &admission.Webhook{Handler: admission.HandlerFunc(pods.validate)})
	server.Register("/issue-ticket", &admission.Webhook{Handler: admission.HandlerFunc(options.issueTicket)})
	exceptions := &exceptionWebhook{client: mgr.GetClient(), reader: reader, allowSelfApproval: options.AllowSelfApproval}
	server.Register("/mutate-exception", &admission.Webhook{Handler: admission.HandlerFunc(exceptions.mutate)})
	server.Register("/validate-exception", &admission.Webhook{Handler: admission.HandlerFunc(exceptions.validate)})
	return errors.Join(
		ctrl.NewWebhookManagedBy(mgr, &v1alpha1.RiskBudget{}).WithValidator(budgetValidator{reader}).Complete(),
		ctrl.NewWebhookManagedBy(mgr, &v1alpha1.EffectClass{}).WithValidator(classValidator{options.TrustedKeys, reader}).Complete(),
	)
}

// invalid returns the API server's error for an object with these faults, or nil if there are none.
func invalid(kind, name string, faults field.ErrorList) error {
	if len(faults) == 0 {
		return nil
	}
	return apierrors.NewInvalid(v1alpha1.GroupVersion.WithKind(kind).GroupKind(), name, faults)
}

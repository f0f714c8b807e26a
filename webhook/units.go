package webhook

import (
	"context"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"irbudget.dev/irbudget/api/v1alpha1"
)

// unitCheckTimeout bounds the reads for comparing units, so that they cannot make the API server give up on the webhook.
const unitCheckTimeout = 3 * time.Second

func listClasses(ctx context.Context, reader client.Reader) ([]*v1alpha1.EffectClass, error) {
	ctx, cancel := context.WithTimeout(ctx, unitCheckTimeout)
	defer cancel()
	var list v1alpha1.EffectClassList
	if err := reader.List(ctx, &list); err != nil {
		return nil, err
	}
	classes := make([]*v1alpha1.EffectClass, len(list.Items))
	for i := range list.Items {
		classes[i] = &list.Items[i]
	}
	return classes, nil
}

// unitsNotChecked lets an object in with a warning. The ledger does not rely on this check, and doctor makes it again.
func unitsNotChecked(subject string, err error) admission.Warnings {
	return admission.Warnings{subject + ": its units were not checked, so run irbudget doctor: " + err.Error()}
}

func asWarnings(subject string, findings field.ErrorList) (warnings admission.Warnings) {
	for _, finding := range findings {
		warnings = append(warnings, subject+": "+finding.Field+": "+finding.Detail)
	}
	return warnings
}

package webhook

import (
	"context"
	"reflect"

	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/policy"
)

type classValidator struct{ trusted policy.Keys }

func (v classValidator) ValidateCreate(_ context.Context, class *v1alpha1.EffectClass) (admission.Warnings, error) {
	return nil, invalid("EffectClass", class.Name, policy.CheckClass(class, v.trusted))
}

func (v classValidator) ValidateUpdate(ctx context.Context, old, class *v1alpha1.EffectClass) (admission.Warnings, error) {
	// An object that got in unchecked must still be able to lose its finalizers.
	if reflect.DeepEqual(old.Spec, class.Spec) && old.Annotations[v1alpha1.AnnotationSignature] == class.Annotations[v1alpha1.AnnotationSignature] {
		return nil, nil
	}
	return v.ValidateCreate(ctx, class)
}

func (classValidator) ValidateDelete(context.Context, *v1alpha1.EffectClass) (admission.Warnings, error) {
	return nil, nil
}

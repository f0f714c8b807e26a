// Package kube connects irbudget's processes to the API server.
package kube

import (
	"context"

	admissionv1 "k8s.io/api/admissionregistration/v1"
	authenticationv1 "k8s.io/api/authentication/v1"
	authorizationv1 "k8s.io/api/authorization/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/client/config"

	"irbudget.dev/irbudget/api/v1alpha1"
)

// Connect returns a client without a cache, from --kubeconfig or the pod's service account.
func Connect() (client.Client, error) {
	rest, err := config.GetConfig()
	if err != nil {
		return nil, err
	}
	scheme := runtime.NewScheme()
	groups := runtime.NewSchemeBuilder(
		corev1.AddToScheme,
		admissionv1.AddToScheme,
		authenticationv1.AddToScheme,
		authorizationv1.AddToScheme,
		v1alpha1.AddToScheme,
	)
	if err := groups.AddToScheme(scheme); err != nil {
		return nil, err
	}
	return client.New(rest, client.Options{Scheme: scheme})
}

// NamespaceLabels returns a function that reads a namespace's labels, as policy.CompileForest needs. A missing namespace has none.
func NamespaceLabels(ctx context.Context, reader client.Reader) func(string) (map[string]string, error) {
	return func(name string) (map[string]string, error) {
		var namespace corev1.Namespace
		err := reader.Get(ctx, client.ObjectKey{Name: name}, &namespace)
		return namespace.Labels, client.IgnoreNotFound(err)
	}
}

// May asks the API server whether a user may do something.
func May(ctx context.Context, c client.Client, user authenticationv1.UserInfo, what authorizationv1.ResourceAttributes) (bool, error) {
	review := &authorizationv1.SubjectAccessReview{Spec: authorizationv1.SubjectAccessReviewSpec{
		User:               user.Username,
		UID:                user.UID,
		Groups:             user.Groups,
		Extra:              map[string]authorizationv1.ExtraValue{},
		ResourceAttributes: &what,
	}}
	for key, values := range user.Extra {
		review.Spec.Extra[key] = authorizationv1.ExtraValue(values)
	}
	err := c.Create(ctx, review)
	return review.Status.Allowed, err
}

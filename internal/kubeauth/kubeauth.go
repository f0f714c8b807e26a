// Package kubeauth tells ledgerd who holds a service account token.
package kubeauth

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"
	authenticationv1 "k8s.io/api/authentication/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"sigs.k8s.io/controller-runtime/pkg/client"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/kube"
	"irbudget.dev/irbudget/internal/ticket"
	"irbudget.dev/irbudget/ledgerd"
)

// +kubebuilder:rbac:groups=authentication.k8s.io,resources=tokenreviews,verbs=create
// +kubebuilder:rbac:groups=authorization.k8s.io,resources=subjectaccessreviews,verbs=create
// +kubebuilder:rbac:groups="",resources=pods;namespaces,verbs=get

const (
	tokenTTL      = time.Minute
	namespaceTTL  = 2 * time.Second
	maxTokenBytes = 8 << 10
)

// Authenticator checks tokens with the API server.
type Authenticator struct {
	client     client.Client
	manager    string
	tokens     *cache[ledgerd.Identity]
	namespaces *cache[string]
	rights     *cache[bool]
	ticketKey  func() []byte
}

// New returns an Authenticator for the install of irbudget in namespace.
func New(c client.Client, namespace string, ticketKey func() []byte) *Authenticator {
	return &Authenticator{
		client:     c,
		manager:    "system:serviceaccount:" + namespace + ":irbudget-manager",
		tokens:     newCache[ledgerd.Identity](tokenTTL),
		namespaces: newCache[string](namespaceTTL),
		rights:     newCache[bool](namespaceTTL),
		ticketKey:  ticketKey,
	}
}

// Authenticate returns who has a token: a person, the manager, or an agent in a governed namespace.
func (a *Authenticator) Authenticate(ctx context.Context, token string) (*ledgerd.Identity, error) {
	if ticket.Is(token) {
		return a.person(token)
	}
	if token == "" || len(token) > maxTokenBytes {
		return nil, refuse(connect.CodeUnauthenticated, "the token is empty or too long")
	}
	sum := sha256.Sum256([]byte(token))
	who, err := a.tokens.get(ctx, string(sum[:]), func(ctx context.Context) (ledgerd.Identity, error) { return a.review(ctx, token) })
	if err != nil || who.Manager {
		return &who, err
	}
	name := who.Agent.Namespace
	label, err := a.namespaces.get(ctx, name, func(ctx context.Context) (string, error) {
		labels, err := kube.NamespaceLabels(ctx, a.client)(name)
		return labels[v1alpha1.LabelGovern], err
	})
	if err != nil {
		return &who, err
	}
	who.Observed = label == v1alpha1.GovernObserve
	if !who.Observed && label != v1alpha1.GovernEnabled {
		return &who, refuse(connect.CodePermissionDenied,
			"the namespace %s is not governed; label it %s, or restart its pods to remove their sidecars", name, v1alpha1.LabelGovern)
	}
	return &who, nil
}

// review asks the API server whose token this is. It must be the manager's, or be bound to a pod that has a sidecar.
func (a *Authenticator) review(ctx context.Context, token string) (who ledgerd.Identity, _ error) {
	review := &authenticationv1.TokenReview{
		Spec: authenticationv1.TokenReviewSpec{Token: token, Audiences: []string{v1alpha1.TokenAudience}},
	}
	if err := a.client.Create(ctx, review); err != nil {
		return who, err
	}
	user := review.Status.User
	if !review.Status.Authenticated || !slices.Contains(review.Status.Audiences, v1alpha1.TokenAudience) {
		return who, refuse(connect.CodeUnauthenticated, "the token is not valid for the audience %s", v1alpha1.TokenAudience)
	}
	if user.Username == a.manager {
		return ledgerd.Identity{Manager: true}, nil
	}
	account, isAccount := strings.CutPrefix(user.Username, "system:serviceaccount:")
	namespace, account, _ := strings.Cut(account, ":")
	name := user.Extra["authentication.kubernetes.io/pod-name"]
	uid := user.Extra["authentication.kubernetes.io/pod-uid"]
	if !isAccount || len(name) != 1 || len(uid) != 1 {
		return who, refuse(connect.CodePermissionDenied, "the token is not bound to a pod")
	}
	var pod corev1.Pod
	if err := a.client.Get(ctx, client.ObjectKey{Namespace: namespace, Name: name[0]}, &pod); err != nil && !apierrors.IsNotFound(err) {
		return who, err
	}
	if string(pod.UID) != uid[0] || pod.Annotations[v1alpha1.LabelCapture] == "" {
		return who, refuse(connect.CodePermissionDenied, "the token's pod is gone, or has no sidecar")
	}
	return ledgerd.Identity{Agent: &ledgerv1.Agent{Namespace: namespace, ServiceAccount: account, Pod: pod.Name, Labels: pod.Labels}}, nil
}

func refuse(code connect.Code, format string, args ...any) error {
	return connect.NewError(code, fmt.Errorf(format, args...))
}

// isRefusal tells a refusal from a failure to find out.
func isRefusal(err error) bool {
	_, refused := errors.AsType[*connect.Error](err)
	return refused
}

package kubeauth

import (
	"context"
	"crypto/sha256"
	"fmt"
	"time"

	"connectrpc.com/connect"
	authorizationv1 "k8s.io/api/authorization/v1"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/kube"
	"irbudget.dev/irbudget/internal/ticket"
	"irbudget.dev/irbudget/ledgerd"
)

// person returns the identity in a ticket. The API server decides each of that user's rights when it is needed.
func (a *Authenticator) person(token string) (*ledgerd.Identity, error) {
	user, err := ticket.Read(a.ticketKey(), token, time.Now())
	if err != nil {
		return nil, connect.NewError(connect.CodeUnauthenticated, err)
	}
	return &ledgerd.Identity{User: user.Username, May: func(ctx context.Context, right ledgerd.Right) (bool, error) {
		key := sha256.Sum256(fmt.Appendf(nil, "%s %q", token, right))
		return a.rights.get(ctx, string(key[:]), func(ctx context.Context) (bool, error) {
			return kube.May(ctx, a.client, user, authorizationv1.ResourceAttributes{
				Group:       v1alpha1.GroupVersion.Group,
				Resource:    "riskbudgets",
				Subresource: right.Subresource,
				Verb:        right.Verb,
				Namespace:   right.Namespace,
			})
		})
	}}, nil
}

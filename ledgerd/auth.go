package ledgerd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"path"
	"strings"

	"connectrpc.com/connect"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/ticket"
)

// Identity is who holds a token.
type Identity struct {
	// Agent is set for a governed pod, which may spend on its own path.
	Agent *ledgerv1.Agent
	// Observed says that the agent's namespace is never blocked.
	Observed bool
	// Manager may write policy and read every balance.
	Manager bool
	// User and May are set for a person.
	User string
	May  func(context.Context, Right) (bool, error)
}

// Right is a Kubernetes verb on the riskbudgets of a namespace.
type Right struct{ Verb, Subresource, Namespace string }

// authorize returns the caller's name. Where nobody is authenticated, all is allowed.
func authorize(ctx context.Context, right Right) (user string, _ error) {
	who, authenticated := ctx.Value(identityKey{}).(*Identity)
	if !authenticated {
		return "", nil
	}
	allowed, err := who.May(ctx, right)
	if err == nil && !allowed {
		err = connect.NewError(connect.CodePermissionDenied, fmt.Errorf("%s may not %s %s in the namespace %.63q",
			who.User, right.Verb, path.Join("riskbudgets", right.Subresource), right.Namespace))
	}
	return who.User, err
}

type identityKey struct{}

func (s *Server) forAgents(path string, next http.Handler) (string, http.Handler) {
	return path, s.guard(next, "only the sidecar of a governed pod may spend", func(who *Identity) bool { return who.Agent != nil })
}

func (s *Server) forManager(path string, next http.Handler) (string, http.Handler) {
	return path, s.guard(next, "only the manager may call this service", func(who *Identity) bool { return who.Manager })
}

func (s *Server) forPeople(path string, next http.Handler) (string, http.Handler) {
	return path, s.guard(next, "this service needs a person's ticket", func(who *Identity) bool { return who.May != nil })
}

// guard runs before the body is read, so a stranger costs little.
func (s *Server) guard(next http.Handler, rule string, allows func(*Identity) bool) http.Handler {
	if s.options.Authenticate == nil {
		return next
	}
	errorWriter := connect.NewErrorWriter()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var who *Identity
		var err error
		if token, ok := strings.CutPrefix(cmp.Or(r.Header.Get(ticket.Header), r.Header.Get("Authorization")), "Bearer "); !ok {
			err = connect.NewError(connect.CodeUnauthenticated, errors.New("the request has no bearer token"))
		} else if who, err = s.options.Authenticate(r.Context(), token); err == nil && !allows(who) {
			err = connect.NewError(connect.CodePermissionDenied, errors.New(rule))
		}
		if err != nil {
			_ = errorWriter.Write(w, r, err) // it fails only if the caller has gone
			return
		}
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), identityKey{}, who)))
	})
}

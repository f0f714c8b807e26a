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
		where := fmt.Sprintf("the namespace %.63q", right.Namespace)
		if right.Namespace == "" {
			where = "all namespaces"
		}
		err = failed(connect.CodePermissionDenied, "%s may not %s %s in %s", who.User, right.Verb, path.Join("riskbudgets", right.Subresource), where)
	}
	return who.User, err
}

// actor is authorize for a change that the journal records. Where nobody is authenticated, callers say who they are.
func actor(ctx context.Context, right Right, claimed string) (user string, _ error) {
	if len(claimed) > maxNameBytes {
		return "", invalid("the user's name may have %d bytes", maxNameBytes)
	}
	user, err := authorize(ctx, right)
	return cmp.Or(user, claimed), err
}

// viewer remembers which namespaces a caller may read.
type viewer struct {
	ctx   context.Context
	known map[string]bool
	// err is the first failure to find out.
	err error
}

func newViewer(ctx context.Context) *viewer { return &viewer{ctx: ctx, known: map[string]bool{}} }

func (v *viewer) sees(namespace string) bool {
	allowed, known := v.known[namespace]
	if known {
		return allowed
	}
	// One question settles it for whoever may read them all.
	if allowed = namespace != "" && v.sees(""); !allowed {
		_, err := authorize(v.ctx, Right{Verb: "get", Namespace: namespace})
		if allowed = err == nil; connect.CodeOf(err) != connect.CodePermissionDenied {
			v.err = cmp.Or(v.err, err)
		}
	}
	v.known[namespace] = allowed
	return allowed
}

type identityKey struct{}

// audience is who may call a service.
type audience struct {
	rule   string
	allows func(*Identity) bool
}

var (
	agentsOnly  = audience{"only the sidecar of a governed pod may spend", func(who *Identity) bool { return who.Agent != nil }}
	managerOnly = audience{"only the manager may call this service", func(who *Identity) bool { return who.Manager }}
	peopleOnly  = audience{"this service needs a person's ticket", func(who *Identity) bool { return who.May != nil }}
)

func (s *Server) forAgents(path string, next http.Handler) (string, http.Handler) {
	return path, s.guard(next, agentsOnly)
}

func (s *Server) forManager(path string, next http.Handler) (string, http.Handler) {
	return path, s.guard(next, managerOnly)
}

func (s *Server) forPeople(path string, next http.Handler) (string, http.Handler) {
	return path, s.guard(next, peopleOnly)
}

// guard runs before the body is read, so a stranger costs little.
func (s *Server) guard(next http.Handler, allowed audience) http.Handler {
	errorWriter := connect.NewErrorWriter()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if ctx, err := s.admit(r.Context(), r.Header, allowed); err != nil {
			_ = errorWriter.Write(w, r, err) // it fails only if the caller has gone
		} else {
			next.ServeHTTP(w, r.WithContext(ctx))
		}
	})
}

// admit adds the caller's identity to ctx.
func (s *Server) admit(ctx context.Context, header http.Header, allowed audience) (context.Context, error) {
	if s.options.Authenticate == nil {
		return ctx, nil
	}
	token, ok := strings.CutPrefix(cmp.Or(header.Get(ticket.Header), header.Get("Authorization")), "Bearer ")
	if !ok {
		return ctx, connect.NewError(connect.CodeUnauthenticated, errors.New("the request has no bearer token"))
	}
	who, err := s.options.Authenticate(ctx, token)
	if err == nil && !allowed.allows(who) {
		err = connect.NewError(connect.CodePermissionDenied, errors.New(allowed.rule))
	}
	return context.WithValue(ctx, identityKey{}, who), err
}

// identity goes by the token if there is one.
func (s *Server) identity(ctx context.Context, claimed *ledgerv1.Agent) Identity {
	if who, authenticated := ctx.Value(identityKey{}).(*Identity); authenticated {
		return *who
	}
	return Identity{Agent: claimed, Observed: s.options.Observe}
}

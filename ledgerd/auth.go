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
	"irbudget.dev/irbudget/ledgerd/internal/tenant"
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

// authorize checks that the caller has a right, and returns the caller's name. Where nobody is authenticated, all is allowed.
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
		resource := path.Join("riskbudgets", right.Subresource)
		err = failed(connect.CodePermissionDenied, "%s may not %s %s in %s", who.User, right.Verb, resource, where)
	}
	return who.User, err
}

// actor is authorize for a change that the journal records. Where nobody is authenticated, callers say who they are.
func actor(ctx context.Context, right Right, claimed string) (user string, _ error) {
	if err := checkUser(claimed); err != nil {
		return "", err
	}
	user, err := authorize(ctx, right)
	return cmp.Or(user, claimed), err
}

func checkUser(name string) error {
	if len(name) > tenant.MaxNameBytes {
		return invalid("the user's name may have %d bytes", tenant.MaxNameBytes)
	}
	return nil
}

// viewer remembers which namespaces a caller may read.
type viewer struct {
	ctx   context.Context
	known map[string]bool
	// err is the first failure to find out.
	err error
}

func newViewer(ctx context.Context) *viewer { return &viewer{ctx: ctx, known: map[string]bool{}} }

// sees says whether the caller may read a namespace. An empty one stands for all of them.
func (v *viewer) sees(namespace string) bool {
	if allowed, known := v.known[namespace]; known {
		return allowed
	}
	// One question settles it for whoever may read them all.
	if namespace != "" && v.sees("") {
		return true
	}
	_, err := authorize(v.ctx, Right{Verb: "get", Namespace: namespace})
	if v.err == nil && connect.CodeOf(err) != connect.CodePermissionDenied {
		v.err = err
	}
	v.known[namespace] = err == nil
	return err == nil
}

// wants says whether to show something from a namespace. The caller has been
// allowed the one that it asked for, or has asked for none, which means all that it may read.
func (v *viewer) wants(asked, namespace string) bool {
	if asked != "" {
		return namespace == asked
	}
	return v.sees(namespace)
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

// guard lets only an audience through. It runs before the body is read, so a stranger costs little.
func (s *Server) guard(next http.Handler, allowed audience) http.Handler {
	errorWriter := connect.NewErrorWriter()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, err := s.authenticate(r.Context(), r.Header, allowed)
		if err != nil {
			_ = errorWriter.Write(w, r, err) // It fails only if the caller has gone.
			return
		}
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}

// authenticate adds the caller's identity to ctx.
func (s *Server) authenticate(ctx context.Context, header http.Header, allowed audience) (context.Context, error) {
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

// identity says who is calling. It goes by the token if there is one, and otherwise believes the request.
func (s *Server) identity(ctx context.Context, claimed *ledgerv1.Agent) Identity {
	if who, authenticated := ctx.Value(identityKey{}).(*Identity); authenticated {
		return *who
	}
	return Identity{Agent: claimed, Observed: s.options.Observe}
}

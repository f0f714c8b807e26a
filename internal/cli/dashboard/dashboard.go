// Package dashboard serves a page of budgets, decisions, exceptions, capabilities and holds to one person, on loopback.
package dashboard

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"embed"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"net"
	"net/http"

	"github.com/go-logr/logr"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/audit"
	"irbudget.dev/irbudget/internal/serve"
)

//go:embed assets
var assets embed.FS

const maxRequestBytes = 16 << 10

// Source is where the dashboard reads and makes changes. It acts under the person's own rights.
type Source struct {
	Ledger      ledgerv1connect.AuditServiceClient
	Maintenance ledgerv1connect.MaintenanceServiceClient
	// User is the person's name in the journal of a ledger that does not authenticate its callers.
	User string
	// Namespace, unless it is empty, is shown first.
	Namespace string
	Decide    func(context.Context, Decision) error
	// Explain puts an error into a person's words.
	Explain func(error) error
}

// Decision is a person's answer to the exception that was shown. UID tells that exception from a later one of the same name.
type Decision struct{ Namespace, Name, UID, Decision string }

// Serve calls ready with the link to open, and returns when ctx ends.
func Serve(ctx context.Context, address string, source Source, log logr.Logger, ready func(link string)) error {
	listener, err := serve.ListenLoopback(address)
	if err != nil {
		return err
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	// The secret is in the fragment, which a browser sends nowhere. The page sends
	// it as a header, which no other page can add, and no other user of the machine knows.
	secret := rand.Text()
	server := serve.HTTP(guard(source.routes(secret)), log)
	defer server.Close()
	serve.Go(server.Serve, listener, fail)
	link := "http://" + listener.Addr().String() + "/#secret=" + secret
	if source.Namespace != "" {
		link += "&namespace=" + source.Namespace
	}
	ready(link)
	return serve.Wait(ctx)
}

var securityHeaders = map[string]string{
	"Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
	"Cross-Origin-Opener-Policy":   "same-origin",
	"Cross-Origin-Resource-Policy": "same-origin",
	"X-Content-Type-Options":       "nosniff",
	"Referrer-Policy":              "no-referrer",
	"Cache-Control":                "no-store",
}

// guard sets the security headers, and refuses requests from other origins or for other hosts.
func guard(next http.Handler) http.Handler {
	next = http.NewCrossOriginProtection().Handler(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range securityHeaders {
			w.Header().Set(name, value)
		}
		// Any other name could be a stranger's that has been pointed at loopback.
		if host, _, _ := net.SplitHostPort(r.Host); host != "localhost" && !net.ParseIP(host).IsLoopback() {
			http.Error(w, "open the link that irbudget dashboard printed", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// call takes a request's body, and returns the reply's.
type call func(ctx context.Context, body []byte) ([]byte, error)

func (s Source) routes(secret string) http.Handler {
	mux := http.NewServeMux()
	files, _ := fs.Sub(assets, "assets") // the name is valid
	mux.Handle("GET /", http.FileServerFS(files))
	calls := map[string]call{
		"describe":          relay(s.Ledger.Describe),
		"exposure":          relay(s.Ledger.GetExposure),
		"events":            relay(s.events),
		"decide":            s.decide,
		"capabilities":      relay(s.Maintenance.ListCapabilities),
		"holds":             relay(s.Maintenance.ListHolds),
		"revoke-capability": relay(s.revokeCapability),
		"revoke-hold":       relay(s.revokeHold),
	}
	for name, run := range calls {
		mux.HandleFunc("POST /api/"+name, func(w http.ResponseWriter, r *http.Request) {
			if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+secret)) != 1 {
				http.Error(w, "This link is not valid any more. Open the one that irbudget dashboard printed.", http.StatusUnauthorized)
				return
			}
			body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequestBytes))
			if err == nil {
				body, err = run(r.Context(), body)
			}
			if err != nil {
				http.Error(w, s.Explain(err).Error(), http.StatusBadGateway)
				return
			}
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write(body) // if this fails, the page has gone
		})
	}
	return mux
}

type message[T any] interface {
	*T
	proto.Message
}

// relay serves one of the ledger's methods, with its request and reply in JSON.
func relay[T any, Request message[T], Reply proto.Message](method func(context.Context, Request) (Reply, error)) call {
	return func(ctx context.Context, body []byte) ([]byte, error) {
		req := Request(new(T))
		if err := protojson.Unmarshal(body, req); err != nil {
			return nil, err
		}
		resp, err := method(ctx, req)
		if err != nil {
			return nil, err
		}
		return protojson.MarshalOptions{EmitDefaultValues: true}.Marshal(resp)
	}
}

// events puts each event's summary in its detail, so that the page words it as the command does.
func (s Source) events(ctx context.Context, req *ledgerv1.ListEventsRequest) (*ledgerv1.ListEventsResponse, error) {
	resp, err := s.Ledger.ListEvents(ctx, req)
	for _, e := range resp.GetEvents() {
		e.Detail = audit.Printable(audit.Summary(e))
	}
	return resp, err
}

func (s Source) revokeCapability(ctx context.Context, req *ledgerv1.RevokeCapabilityRequest) (*ledgerv1.RevokeCapabilityResponse, error) {
	req.User = s.User
	return s.Maintenance.RevokeCapability(ctx, req)
}

func (s Source) revokeHold(ctx context.Context, req *ledgerv1.RevokeHoldRequest) (*ledgerv1.RevokeHoldResponse, error) {
	req.User = s.User
	return s.Maintenance.RevokeHold(ctx, req)
}

func (s Source) decide(ctx context.Context, body []byte) ([]byte, error) {
	var d Decision
	if err := json.Unmarshal(body, &d); err != nil {
		return nil, err
	}
	switch v1alpha1.Decision(d.Decision) {
	case v1alpha1.Approved, v1alpha1.Rejected, v1alpha1.Revoked:
		return []byte("{}"), s.Decide(ctx, d)
	}
	return nil, errors.New("the decision must be Approved, Rejected or Revoked")
}

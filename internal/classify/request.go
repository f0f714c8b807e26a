package classify

import (
	"cmp"
	"fmt"
	"net/http"
	"net/textproto"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
)

// Refusal is a reason not to forward a request.
type Refusal struct {
	// Code is a constant of package denial.
	Code, Message string
	// Class and Unit may be empty.
	Class, Unit string
}

func (r *Refusal) Error() string { return r.Message }

func refuse(code, format string, args ...any) *Refusal {
	return &Refusal{Code: code, Message: fmt.Sprintf(format, args...)}
}

func unreadable(format string, args ...any) *Refusal {
	return refuse(denial.RequestUnreadable, format, args...)
}

// Request is the one reading of a request that is both classified and forwarded.
type Request struct {
	Scheme string
	// Host always has a port. Authority is the Host header to send.
	Host      policy.Host
	Authority string
	Method    string
	Path      Path
	Query     string
	Header    http.Header
	Body      Body
	// Carries is empty for plain HTTP.
	Carries v1alpha1.Carried
	// Secret returns what the sidecar adds for a credential, or nothing.
	Secret func(*v1alpha1.Credential) string

	// offline says that the request is an MCP message that does not go over HTTP.
	offline bool
}

func noSecret(*v1alpha1.Credential) string { return "" }

// Offline is the request for one MCP message that does not go over HTTP.
// With a host that has no name, tools match by their own name alone.
func Offline(host policy.Host, message []byte) *Request {
	return &Request{
		Host: host, Method: http.MethodPost, Path: Path{Escaped: "/mcp"}, Header: http.Header{"Content-Type": {"application/json"}},
		Body: Body{raw: message, length: int64(len(message)), done: true}, Secret: noSecret, offline: true,
	}
}

// Origin is what a request's connection says of it. The zero value is a plain
// connection to the proxy.
type Origin struct {
	TLS bool
	// Host is where the connection was going.
	Host policy.Host
}

// Read returns r in canonical form, and takes over its headers and body. With a Refusal, the Request is incomplete.
func Read(r *http.Request, origin Origin) (*Request, *Refusal) {
	req := &Request{Scheme: r.URL.Scheme, Method: r.Method, Query: r.URL.RawQuery, Header: r.Header, Secret: noSecret}
	req.Body = Body{source: r.Body, length: r.ContentLength, encoding: Encoding(r.Header)}
	if refusal := req.readHost(r, origin); refusal != nil {
		return req, refusal
	}
	if strings.Contains(req.Query, "#") {
		return req, unreadable("the query has a bare #; write it as %%23")
	}
	var err error
	req.Path, err = readPath(r.URL.EscapedPath())
	if err != nil {
		return req, unreadable("the path %v", err)
	}
	if refusal := req.readHeaders(); refusal != nil {
		return req, refusal
	}
	return req, req.readMethod()
}

// readHost sets the scheme and the host. It prefers the request's host to that of the connection. That is safe, because the
// host that is classified is also the one that is called.
func (req *Request) readHost(r *http.Request, origin Origin) *Refusal {
	var port uint16
	if req.Scheme == "" {
		req.Scheme, port = "http", origin.Host.Port
		if origin.TLS {
			req.Scheme = "https"
		}
	}
	switch {
	case req.Scheme == "http" && r.URL.Opaque == "":
		port = cmp.Or(port, 80)
	case req.Scheme == "https" && r.URL.Opaque == "":
		port = cmp.Or(port, 443)
	default:
		return refuse(denial.ProtocolUnsupported, "only http and https URLs are forwarded")
	}
	host, err := policy.ParseHost(cmp.Or(r.Host, origin.Host.Name))
	if err != nil {
		return unreadable("the host %.80q %v", r.Host, err)
	}
	req.Authority = host.String()
	if host.Port == 0 {
		req.Authority = strings.TrimSuffix(req.Authority, ":0")
		host.Port = port
	}
	req.Host = host
	return nil
}

var hopByHop = []string{"Connection", "Proxy-Connection", "Proxy-Authorization", "Keep-Alive", "Upgrade", "Trailer", "Expect"}

// readHeaders drops the headers that the tool will not see, so that no class can rely on them.
func (req *Request) readHeaders() *Refusal {
	h := req.Header
	upgrade := strings.ToLower(h.Get("Upgrade"))
	switch {
	case upgrade == "websocket" && req.Method == http.MethodGet && req.Body.length == 0:
		req.Carries = v1alpha1.CarriedWebSocket
	case upgrade != "" && upgrade != "h2c": // Java offers h2c on every request, and carries on without it
		return refuse(denial.ProtocolUnsupported, "a connection upgraded to %.20q cannot be priced", upgrade)
	case strings.Contains(strings.ToLower(strings.Join(h["Content-Type"], ",")), "application/grpc"):
		req.Carries = v1alpha1.CarriedGRPC
	}
	for _, list := range h["Connection"] {
		for name := range strings.SplitSeq(list, ",") {
			h.Del(textproto.TrimString(name))
		}
	}
	for _, name := range hopByHop {
		delete(h, name)
	}
	// The encoding is read again, because Connection may have named Content-Encoding as a header to drop.
	req.Body.encoding = Encoding(h)
	if req.Carries == v1alpha1.CarriedWebSocket {
		h["Connection"] = []string{"Upgrade"}
		h["Upgrade"] = []string{"websocket"}
	}
	return nil
}

var methodName = regexp.MustCompile(`^[A-Z][A-Z_-]*$`)

// readMethod takes an override for the method. The request is then sent with
// that method, so a tool does the same whether it honours overrides or not.
func (req *Request) readMethod() *Refusal {
	var overrides []string
	for name, values := range req.Header {
		if !strings.HasPrefix(name, "X") {
			continue
		}
		// CGI makes no difference between - and _.
		switch strings.ToLower(strings.ReplaceAll(name, "_", "-")) {
		case "x-http-method-override", "x-http-method", "x-method-override":
			overrides = append(overrides, values...)
		case "x-original-url", "x-rewrite-url":
			return unreadable("some servers take the header %s for the path; leave it out", name)
		}
	}
	for pair := range strings.FieldsFuncSeq(req.Query, func(r rune) bool { return r == '&' || r == ';' }) {
		const prefix = "_method="
		decoded, _ := url.QueryUnescape(pair)
		if len(decoded) > len(prefix) && strings.EqualFold(decoded[:len(prefix)], prefix) {
			overrides = append(overrides, decoded[len(prefix):])
		}
	}
	if len(overrides) > 0 {
		req.Method = strings.ToUpper(overrides[0])
	}
	conflicting := slices.ContainsFunc(overrides, func(m string) bool { return !strings.EqualFold(m, req.Method) })
	if conflicting || !methodName.MatchString(req.Method) || req.Method == http.MethodConnect {
		return unreadable("the method %.20q is not one method in upper case, or is overridden in two ways", req.Method)
	}
	return nil
}

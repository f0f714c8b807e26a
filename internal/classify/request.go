package classify

import (
	"cmp"
	"fmt"
	"net/http"
	"net/textproto"
	"strings"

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
}

// Origin is what a request's connection says of it. The zero value is a plain
// connection to the proxy.
type Origin struct {
	TLS bool
	// Host is where the connection was going.
	Host policy.Host
}

// Read takes over r's headers and body. With a Refusal, the Request is incomplete.
func Read(r *http.Request, origin Origin) (*Request, *Refusal) {
	req := &Request{Scheme: r.URL.Scheme, Method: r.Method, Query: r.URL.RawQuery, Header: r.Header, Body: Body{source: r.Body, length: r.ContentLength}}
	if refusal := req.readHost(r, origin); refusal != nil {
		return req, refusal
	}
	if r.Method != strings.ToUpper(r.Method) {
		return req, unreadable("the method %.20q is not in upper case", r.Method)
	}
	if strings.Contains(req.Query, "#") {
		return req, unreadable("the query has a bare #; write it as %%23")
	}
	var err error
	if req.Path, err = readPath(r.URL.EscapedPath()); err != nil {
		return req, unreadable("the path %v", err)
	}
	return req, req.readHeaders()
}

// readHost goes by the request, not its connection: whichever host is
// classified is also the one that is called.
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
		req.Authority, host.Port = strings.TrimSuffix(req.Authority, ":0"), port
	}
	req.Host = host
	return nil
}

var (
	hopByHop        = []string{"Connection", "Proxy-Connection", "Proxy-Authorization", "Keep-Alive", "Upgrade", "Trailer", "Expect"}
	methodOverrides = []string{"X-Http-Method-Override", "X-Http-Method", "X-Method-Override"}
)

// readHeaders drops the headers that the tool will not see, so that no class can rely on them.
func (req *Request) readHeaders() *Refusal {
	h := req.Header
	// Java offers h2c on every request, and carries on without it.
	if upgrade := h.Get("Upgrade"); upgrade != "" && upgrade != "h2c" {
		return refuse(denial.ProtocolUnsupported, "a connection upgraded to %.20q cannot be priced", upgrade)
	}
	for _, list := range h["Connection"] {
		for name := range strings.SplitSeq(list, ",") {
			h.Del(textproto.TrimString(name))
		}
	}
	for _, name := range hopByHop {
		delete(h, name)
	}
	for _, name := range methodOverrides {
		for _, method := range h[name] {
			if method != req.Method {
				return unreadable("the header %s names another method than the request line; send the request with that method", name)
			}
		}
	}
	return nil
}

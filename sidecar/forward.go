package sidecar

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/http/httputil"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
)

// forwarder sends the canonical request to the host that was classified.
type forwarder struct {
	pooled *http.Transport
	// fresh is for charged calls without a body. Go resends those when a reused
	// connection fails, which could be two effects for one charge.
	fresh *http.Transport
	// cleartext2 is for agents that speak HTTP/2 without TLS, as gRPC may.
	cleartext2 *http.Transport
	// verbatim sends the request as the agent spelled it, for observing.
	verbatim bool
}

type dialFunc func(ctx context.Context, network, address string) (net.Conn, error)

func newForwarder(dial dialFunc, roots *x509.CertPool, verbatim bool) *forwarder {
	transport := func() *http.Transport {
		return &http.Transport{
			DialContext:         dial,
			TLSClientConfig:     &tls.Config{RootCAs: roots},
			ForceAttemptHTTP2:   true,
			DisableCompression:  true,
			MaxIdleConns:        256,
			MaxIdleConnsPerHost: 64,
			IdleConnTimeout:     30 * time.Second,
			TLSHandshakeTimeout: handshakeTimeout,
		}
	}
	f := &forwarder{transport(), transport(), transport(), verbatim}
	f.fresh.DisableKeepAlives = true
	f.cleartext2.Protocols = new(http.Protocols)
	f.cleartext2.Protocols.SetUnencryptedHTTP2(true)
	return f
}

func (f *forwarder) close() {
	f.pooled.CloseIdleConnections()
	f.cleartext2.CloseIdleConnections()
}

// The only errors left for this log are an agent or tool that hangs up mid-reply.
var silence = log.New(io.Discard, "", 0)

// forward relays the reply. It returns a problem if there was none.
func (f *forwarder) forward(w http.ResponseWriter, r *http.Request, x *exchange) (why *problem) {
	req, charged := x.req, len(x.verdict.Effects) > 0
	body, length, decoded := req.Body.Open(!f.verbatim)
	if decoded {
		req.Header.Del("Content-Encoding")
	}
	var connected atomic.Bool
	proxy := httputil.ReverseProxy{
		Transport:  f.pooled,
		BufferPool: &buffers,
		ErrorLog:   silence,
		Rewrite: func(pr *httputil.ProxyRequest) {
			if rewrite(pr.Out, req, body, length); f.verbatim {
				pr.Out.Method, pr.Out.URL.Path, pr.Out.URL.RawPath, pr.Out.Host = r.Method, r.URL.Path, r.URL.RawPath, r.Host
			}
		},
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) {
			if connected.Load() {
				why = &problem{Code: denial.ToolUnreachable, Message: "the tool did not reply, so the call may have taken effect and any charge stands: " + err.Error()}
				return
			}
			x.conclude(noEffect)
			why = notSent(err)
		},
	}
	if r.ProtoMajor == 2 && req.Scheme == "http" {
		proxy.Transport = f.cleartext2
	} else if charged && length == 0 {
		proxy.Transport = f.fresh
	}
	if x.held != nil || x.verdict.MCP {
		proxy.ModifyResponse = func(resp *http.Response) error {
			x.inspect(resp)
			return nil
		}
		r = r.WithContext(httptrace.WithClientTrace(r.Context(), &httptrace.ClientTrace{
			GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
		}))
	}
	// Otherwise net/http adds these to a reply that lacks them.
	w.Header()["Content-Type"], w.Header()["Date"] = nil, nil
	proxy.ServeHTTP(w, r)
	return why
}

func rewrite(out *http.Request, req *classify.Request, body io.Reader, length int64) {
	path, _ := url.PathUnescape(req.Path.Escaped) // it was checked when read
	out.URL = &url.URL{Scheme: req.Scheme, Host: req.Host.String(), Path: path, RawPath: req.Path.Escaped, RawQuery: req.Query}
	out.Method, out.Host = req.Method, req.Authority
	out.Body, out.ContentLength, out.TransferEncoding, out.Trailer = nil, length, nil, nil
	if length != 0 {
		out.Body = io.NopCloser(body)
	}
	// ReverseProxy drops these, but classes have seen them.
	for _, name := range [...]string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto"} {
		if values, ok := req.Header[name]; ok {
			out.Header[name] = values
		}
	}
}

func notSent(err error) *problem {
	if errors.Is(err, errForbidden) {
		return &problem{Code: denial.DestinationForbidden, Message: errForbidden.Error()}
	}
	why := &problem{Code: denial.ToolUnreachable, Message: "the tool could not be reached, and nothing was charged: " + err.Error()}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		why.Message += "; an operator can add the tool's authority to irbudget's extra roots"
	}
	return why
}

const bufferBytes = 32 << 10

type bufferPool struct{ pool sync.Pool }

var buffers = bufferPool{sync.Pool{New: func() any { return new([bufferBytes]byte) }}}

func (p *bufferPool) Get() []byte  { return p.pool.Get().(*[bufferBytes]byte)[:] }
func (p *bufferPool) Put(b []byte) { p.pool.Put((*[bufferBytes]byte)(b)) }

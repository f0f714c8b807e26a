package httpproxy

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/http/httputil"
	"net/url"
	"sync/atomic"
	"time"

	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/sidecar/internal/admit"
)

// discardLog takes ReverseProxy's remaining errors, which say only that an agent or a tool hung up in the middle of a reply.
var discardLog = log.New(io.Discard, "", 0)

// ForwarderConfig says how tools are reached.
type ForwarderConfig struct {
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// Roots verify the tools' certificates.
	Roots            *x509.CertPool
	HandshakeTimeout time.Duration
	// Verbatim sends each request as the agent spelled it, not in its canonical form. It is for observing.
	Verbatim bool
}

// Forwarder sends requests to the hosts that they were classified for, and keeps the connections.
type Forwarder struct {
	pooled *http.Transport
	// unpooled is for charged calls without a body. Go resends those when a reused connection fails, which could be two effects
	// for one charge.
	unpooled *http.Transport
	// h2c is for agents that speak HTTP/2 without TLS, as gRPC may.
	h2c      *http.Transport
	verbatim bool
}

// NewForwarder returns a Forwarder, which should be closed.
func NewForwarder(config ForwarderConfig) *Forwarder {
	f := &Forwarder{
		pooled:   newTransport(config),
		unpooled: newTransport(config),
		h2c:      newTransport(config),
		verbatim: config.Verbatim,
	}
	f.unpooled.DisableKeepAlives = true
	f.h2c.Protocols = new(http.Protocols)
	f.h2c.Protocols.SetUnencryptedHTTP2(true)
	return f
}

func newTransport(config ForwarderConfig) *http.Transport {
	return &http.Transport{
		DialContext:         config.Dial,
		TLSClientConfig:     &tls.Config{RootCAs: config.Roots},
		ForceAttemptHTTP2:   true,
		DisableCompression:  true,
		MaxIdleConns:        256,
		MaxIdleConnsPerHost: 64,
		IdleConnTimeout:     30 * time.Second,
		TLSHandshakeTimeout: config.HandshakeTimeout,
	}
}

// Close closes the idle connections.
func (f *Forwarder) Close() {
	f.pooled.CloseIdleConnections()
	f.h2c.CloseIdleConnections()
}

// forward sends an admitted request and relays the reply. If there was no reply, it returns what to tell the agent.
func (f *Forwarder) forward(w http.ResponseWriter, r *http.Request, call *Call, exchange Exchange) (failure *admit.Denial) {
	req := call.Request
	body, length, decoded := req.Body.Open(!f.verbatim)
	if decoded {
		req.Header.Del("Content-Encoding")
	}

	var connected atomic.Bool
	proxy := httputil.ReverseProxy{
		Transport:  f.transportFor(r, call, length),
		BufferPool: Buffers,
		ErrorLog:   discardLog,
		Rewrite: func(pr *httputil.ProxyRequest) {
			rewrite(pr.Out, req, body, length)
			if f.verbatim {
				restoreSpelling(pr.Out, pr.In)
			}
		},
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) {
			if connected.Load() {
				failure = noReply(err)
				return
			}
			exchange.NotSent()
			failure = admit.FromDialError(err)
		},
	}
	if exchange.Tracked() {
		proxy.ModifyResponse = func(resp *http.Response) error {
			exchange.Inspect(resp)
			return nil
		}
		trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }}
		r = r.WithContext(httptrace.WithClientTrace(r.Context(), trace))
	}

	// A nil value keeps net/http from adding the header to a reply that lacks it.
	w.Header()["Content-Type"] = nil
	w.Header()["Date"] = nil
	proxy.ServeHTTP(w, r)
	return failure
}

func (f *Forwarder) transportFor(r *http.Request, call *Call, bodyLength int64) *http.Transport {
	switch {
	case r.ProtoMajor == 2 && call.Request.Scheme == "http":
		return f.h2c
	case len(call.Verdict.Effects) > 0 && bodyLength == 0:
		return f.unpooled
	default:
		return f.pooled
	}
}

// rewrite makes out the request that was classified.
func rewrite(out *http.Request, req *classify.Request, body io.Reader, length int64) {
	path, _ := url.PathUnescape(req.Path.Escaped) // The path was checked when it was read.
	out.URL = &url.URL{Scheme: req.Scheme, Host: req.Host.String(), Path: path, RawPath: req.Path.Escaped, RawQuery: req.Query}
	out.Method = req.Method
	out.Host = req.Authority
	out.ContentLength = length
	out.TransferEncoding = nil
	out.Trailer = nil
	out.Body = nil
	if length != 0 {
		out.Body = io.NopCloser(body)
	}
	// ReverseProxy drops these headers, but classes have seen them, so the tool must too.
	for _, name := range [...]string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto"} {
		if values, ok := req.Header[name]; ok {
			out.Header[name] = values
		}
	}
}

// restoreSpelling gives out the method, path and host as the agent wrote them.
func restoreSpelling(out, original *http.Request) {
	out.Method = original.Method
	out.URL.Path = original.URL.Path
	out.URL.RawPath = original.URL.RawPath
	out.Host = original.Host
}

func noReply(err error) *admit.Denial {
	return &admit.Denial{
		Code:    denial.ToolUnreachable,
		Message: "the tool did not reply, so the call may have taken effect and any charge stands: " + err.Error(),
	}
}

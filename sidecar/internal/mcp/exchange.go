package mcp

import (
	"crypto/rand"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/sidecar/internal/admit"
	"irbudget.dev/irbudget/sidecar/internal/httpproxy"
)

// exchange follows one HTTP request that carries JSON-RPC, or that opens an MCP stream. It implements httpproxy.Exchange.
type exchange struct {
	*httpproxy.Call
	protocol *Protocol
	// legacy is the legacy session that the request is posted to, or nil.
	legacy *legacySession
	// stream is the reply, as a source of responses.
	stream stream

	// handedOver says that the tracker has the reservation, and ends it when the response comes.
	handedOver bool
	// sharedSession says that other requests use the same session.
	sharedSession bool
	// answered says that the reply was the whole answer, so no response is still to come.
	answered bool
	// resumable says that responses can still reach the agent after this reply has ended.
	resumable bool
	relaying  sync.WaitGroup
}

// Take implements httpproxy.Layer.
func (p *Protocol) Take(call *httpproxy.Call) (httpproxy.Exchange, bool) {
	if call.Verdict.RPC == nil && !call.Verdict.MCP {
		return nil, false
	}
	x := &exchange{Call: call, protocol: p}
	if call.Verdict.RPC != nil {
		x.legacy = p.legacy.find(call.Request)
	}
	return x, true
}

func (x *exchange) Admission() admit.Call {
	call := x.Call.Admission()
	call.Subject = x
	return x.protocol.addMessageDetails(call, x.Request)
}

func (x *exchange) Target() admit.Target {
	return targetOf(x.Request, x.Verdict.RPC)
}

// Deny answers a call with a JSON-RPC response. An outage stays an HTTP error, and so does the denial of a notification, which
// can have no response.
func (x *exchange) Deny(w http.ResponseWriter, denial *admit.Denial) {
	rpc := x.Verdict.RPC
	switch {
	case !rpc.HasCall() || !expectsResponse(rpc) || denial.Temporary():
		x.Call.Deny(w, denial)
	case x.legacy != nil:
		x.legacy.send(encodeDenial(rpc, denial))
		w.WriteHeader(http.StatusAccepted)
	case x.Request.Carries == v1alpha1.CarriedGRPC:
		x.Call.Deny(w, denial)
	default:
		httpproxy.SetDenialHeaders(w.Header(), denial)
		_, _ = w.Write(encodeDenial(rpc, denial)) // If this fails, the agent has gone.
	}
}

// Begin finds the request's session, and has the tracker expect its responses.
func (x *exchange) Begin(reservation *admit.Reservation) {
	x.Call.Begin(reservation)
	if !x.Verdict.MCP {
		return
	}
	s := session{host: x.Request.Host, id: x.Request.Header.Get("Mcp-Session-Id")}
	if x.legacy != nil {
		s = x.legacy.session
		x.Request.Query = x.legacy.realQuery
	}
	x.sharedSession = s.id != ""
	if !x.sharedSession {
		// A request without a session is a session of its own.
		s.id = rand.Text()
	}
	x.stream.session = s
	if x.Verdict.RPC != nil {
		x.stream.own, x.handedOver = x.protocol.tracker.expect(s, x.Verdict.RPC, reservation)
	}
}

func (x *exchange) Tracked() bool {
	return x.Call.Tracked() || x.Verdict.MCP
}

// Inspect passes the responses in the reply to the tracker.
func (x *exchange) Inspect(resp *http.Response) {
	success := resp.StatusCode/100 == 2
	if !success || !x.Verdict.RPC.HasCall() {
		// No JSON-RPC response will tell the outcome, so the HTTP reply does.
		x.Call.Inspect(resp)
	}
	if !x.Verdict.MCP {
		return
	}
	x.stream.header = resp.Header
	switch {
	case !success:
		x.answered = true
	case strings.HasPrefix(resp.Header.Get("Content-Type"), "text/event-stream"):
		x.followEvents(resp)
	case resp.StatusCode == http.StatusAccepted:
		x.resumable = true
	default:
		x.answered = true
		if x.handedOver || slices.ContainsFunc(x.stream.own, (*pending).needsResult) {
			x.protocol.tracker.deliver(&x.stream, httpproxy.PeekBody(resp))
		}
	}
}

func (x *exchange) NotSent() {
	x.Call.NotSent()
	x.protocol.tracker.giveUp(x.stream.own, classify.NoEffect)
}

// End gives up on the requests that have had no response, unless one may yet come on another stream of the session.
func (x *exchange) End() {
	x.relaying.Wait()
	if !x.handedOver {
		x.Call.End()
	}
	if x.sharedSession && !x.answered {
		x.protocol.tracker.keepWaiting(x.stream.own, x.resumable)
	} else {
		x.protocol.tracker.giveUp(x.stream.own, classify.Unknown)
	}
}

// followEvents arranges for each event to be read just before the agent gets it. A compressed stream goes on decompressed,
// because it has to be cut into events.
func (x *exchange) followEvents(resp *http.Response) {
	upstream := resp.Body
	encoding := classify.Encoding(resp.Header)
	reader, writer := io.Pipe()
	resp.Body = relayedBody{PipeReader: reader, upstream: upstream}
	resp.ContentLength = -1
	resp.Header.Del("Content-Encoding")
	resp.Header.Del("Content-Length")
	x.relaying.Go(func() { x.relayEvents(upstream, encoding, writer) })
}

// relayEvents copies events from the tool to the agent, until either side ends.
func (x *exchange) relayEvents(upstream io.Reader, encoding string, agent *io.PipeWriter) {
	decoder, err := classify.Decompress(encoding, upstream)
	if err != nil {
		_ = agent.CloseWithError(err)
		return
	}
	defer decoder.Close()

	p := x.protocol
	out := &relay{out: agent}
	isLegacy := false
	err = out.copy(decoder, new(eventSplitter).boundary, func(raw []byte) []byte {
		e := parseEvent(raw)
		if e.id != "" {
			x.resumable = true
		}
		if e.name == "endpoint" && !isLegacy && x.Request.Method == http.MethodGet {
			isLegacy = true
			return p.legacy.open(x.Request, &x.stream, out, raw, !p.observe)
		}
		p.tracker.deliver(&x.stream, e.data)
		return raw
	})
	_ = agent.CloseWithError(err)

	// A legacy session lasts only as long as its stream.
	if isLegacy {
		p.legacy.close(x.stream.session)
		p.tracker.endSession(x.stream.session)
	}
}

// relayedBody is a reply's body that comes through a pipe. Closing it also closes the tool's own body.
type relayedBody struct {
	*io.PipeReader
	upstream io.Closer
}

func (b relayedBody) Close() error {
	return errors.Join(b.PipeReader.Close(), b.upstream.Close())
}

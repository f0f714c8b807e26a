package sidecar

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/classify"
)

// exchange follows one forwarded request to its outcome.
type exchange struct {
	proxy   *Proxy
	req     *classify.Request
	verdict *classify.Verdict
	// held may be nil. Once a conversation has it, only its result settles it.
	held       *reservation
	handedOver bool

	stream
	// shared says that other requests use the same session.
	shared bool
	// resumable says that responses can come after this reply has ended.
	resumable, answered bool
	relaying            sync.WaitGroup
}

func (p *Proxy) begin(req *classify.Request, verdict *classify.Verdict, held *reservation, legacy *legacySession) *exchange {
	x := &exchange{proxy: p, req: req, verdict: verdict, held: held}
	if !verdict.MCP {
		return x
	}
	x.session = session{req.Host, req.Header.Get("Mcp-Session-Id")}
	if legacy != nil {
		x.session, req.Query = legacy.session, legacy.query
	}
	if x.shared = x.id != ""; !x.shared {
		x.id = rand.Text()
	}
	if verdict.RPC != nil {
		x.own, x.handedOver = p.conversations.expect(x.session, verdict.RPC, held)
	}
	return x
}

// conclude settles a request that the HTTP exchange alone has answered.
func (x *exchange) conclude(o classify.Outcome) {
	x.held.settle(o)
	x.proxy.conversations.giveUp(x.own, o)
}

// end runs once the agent has all of the reply that it will get.
func (x *exchange) end() {
	if x.relaying.Wait(); !x.handedOver {
		x.held.settle(unknown)
	}
	if x.shared && !x.answered {
		x.proxy.conversations.linger(x.own, x.resumable)
	} else {
		x.proxy.conversations.giveUp(x.own, unknown)
	}
}

// inspect learns what it can from the reply, and leaves it intact for the agent.
func (x *exchange) inspect(resp *http.Response) {
	success, media := resp.StatusCode/100 == 2, resp.Header.Get("Content-Type")
	if x.held != nil && (!success || !x.verdict.RPC.HasCall()) {
		// The status of a gRPC call comes last, if the call ever ends.
		reply := classify.Reply{Status: resp.StatusCode, Header: resp.Header, Failed: x.req.Carries == v1alpha1.CarriedGRPC}
		if x.verdict.ReadsReply() && strings.Contains(media, "json") && resp.StatusCode != http.StatusSwitchingProtocols {
			reply.Body = peek(resp)
		}
		x.held.settle(x.verdict.Judge(reply))
	}
	if !x.verdict.MCP {
		return
	}
	switch x.header = resp.Header; {
	case !success:
		x.answered = true
	case strings.HasPrefix(media, "text/event-stream"):
		x.follow(resp)
	case resp.StatusCode == http.StatusAccepted:
		x.resumable = true
	default:
		if x.answered = true; x.handedOver || slices.ContainsFunc(x.own, (*awaited).needsResult) {
			x.proxy.conversations.deliver(&x.stream, peek(resp))
		}
	}
}

// peek returns the decompressed body, or nil if that is too large.
func peek(resp *http.Response) []byte {
	// After a failed read the body fails again, for the agent.
	start, _ := io.ReadAll(io.LimitReader(resp.Body, maxMessageBytes+1))
	resp.Body = readCloser{io.MultiReader(bytes.NewReader(start), resp.Body), resp.Body.Close}
	decoder, err := classify.Decompress(classify.Encoding(resp.Header), bytes.NewReader(start))
	if err != nil {
		return nil
	}
	defer decoder.Close()
	if body, err := io.ReadAll(io.LimitReader(decoder, maxMessageBytes+1)); err == nil && len(body) <= maxMessageBytes {
		return body
	}
	return nil
}

// follow reads each event just before the agent does. A compressed stream goes
// on decompressed, since it has to be cut at events.
func (x *exchange) follow(resp *http.Response) {
	upstream, encoding := resp.Body, classify.Encoding(resp.Header)
	reader, writer := io.Pipe()
	resp.Body, resp.ContentLength = readCloser{reader, func() error { return errors.Join(reader.Close(), upstream.Close()) }}, -1
	resp.Header.Del("Content-Encoding")
	resp.Header.Del("Content-Length")
	p, out := x.proxy, &relay{out: writer}
	x.relaying.Go(func() {
		decoder, err := classify.Decompress(encoding, upstream)
		if err != nil {
			_ = writer.CloseWithError(err)
			return
		}
		defer decoder.Close()
		isLegacy := false
		_ = writer.CloseWithError(out.copy(decoder, eventBoundary(), func(raw []byte) []byte {
			e := parseEvent(raw)
			if x.resumable = x.resumable || e.id != ""; e.name == "endpoint" && !isLegacy && x.req.Method == http.MethodGet {
				isLegacy = true
				return p.legacy.announce(x.req, &x.stream, out, raw, !p.config.Observe)
			}
			p.conversations.deliver(&x.stream, e.data)
			return raw
		}))
		if isLegacy {
			p.legacy.byEndpoint.Delete(x.id)
			p.conversations.end(&x.session)
		}
	})
}

type readCloser struct {
	io.Reader
	close func() error
}

func (r readCloser) Close() error { return r.close() }

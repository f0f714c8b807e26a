package classify

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/expr"
	"irbudget.dev/irbudget/internal/policy"
)

const (
	methodToolsCall = "tools/call"
	maxBatch        = 100
)

// RPC is the JSON-RPC content of a request.
type RPC struct {
	Batch    bool
	Messages []Message
}

// Message is one JSON-RPC message.
type Message struct {
	// ID is nil unless the message expects a reply.
	ID json.RawMessage
	// Tool is empty unless the message is a tools/call.
	Tool      string
	arguments expr.Value
	// protocol says that the message is well-formed and calls no tool.
	protocol bool
}

// CallsTool says whether there is a tools/call. r may be nil.
func (r *RPC) CallsTool() bool {
	return r != nil && slices.ContainsFunc(r.Messages, func(m Message) bool { return m.Tool != "" })
}

// readRPC returns nil for a request without JSON-RPC. It reads the body wherever
// one of the matches could apply, and a charged tool applies on any path.
func (c *call) readRPC(matches []*policy.Match) (*RPC, *Refusal) {
	if c.req.Body.length == 0 || !slices.ContainsFunc(matches, func(m *policy.Match) bool {
		return m.Protocol == policy.MCP && (!m.Class.Free || c.onPath(m))
	}) {
		return nil, nil
	}
	if c.req.Header["Content-Encoding"] != nil {
		if _, refusal := c.req.mediaType(); refusal != nil {
			return nil, refusal
		}
	}
	if isJSON, refusal := c.req.Body.couldBeJSON(); !isJSON {
		return nil, refusal
	}
	body, refusal := c.body()
	if refusal != nil {
		return nil, refusal
	}
	items, batch := expr.Items(body)
	if !batch {
		items = []expr.Value{body}
	}
	rpc := &RPC{Batch: batch, Messages: make([]Message, len(items))}
	for i, item := range items {
		if rpc.Messages[i], refusal = c.readMessage(item); refusal != nil {
			return nil, refusal
		}
	}
	if !slices.ContainsFunc(rpc.Messages, func(m Message) bool { return m.protocol || m.Tool != "" }) {
		return nil, nil
	}
	if len(items) > maxBatch {
		return nil, refuse(denial.RequestTooLarge, "the JSON-RPC batch has more than %d messages", maxBatch)
	}
	return rpc, nil
}

// readMessage is lax in recognising a tools/call and strict in calling anything else free.
func (c *call) readMessage(v expr.Value) (Message, *Refusal) {
	o, ok := v.(*expr.Object)
	if !ok {
		return Message{}, nil
	}
	var m Message
	method, isRequest := expr.Text(o.Peek("method"))
	if isRequest {
		m.ID = rawID(o.Peek("id"))
	}
	if !strings.EqualFold(strings.TrimSpace(method), methodToolsCall) {
		version, _ := expr.Text(o.Peek("jsonrpc"))
		isReply := o.Peek("method") == nil && (o.Peek("result") != nil || o.Peek("error") != nil)
		m.protocol = version == "2.0" && (isRequest || isReply)
		return m, nil
	}
	if params, ok := o.Field("params").(*expr.Object); ok {
		m.Tool, _ = expr.Text(params.Field("name"))
		m.arguments = params.Field("arguments")
	}
	if m.Tool == "" || method != methodToolsCall {
		return m, unreadable("a tools/call must be spelled so, and have params with the tool's name")
	}
	if m.arguments == nil {
		m.arguments = c.reader.NewObject()
	}
	return m, nil
}

func rawID(v expr.Value) json.RawMessage {
	if text, ok := expr.Text(v); ok {
		quoted, _ := json.Marshal(text) // a string always encodes
		return quoted
	}
	if digits, ok := expr.NumberText(v); ok {
		return json.RawMessage(digits)
	}
	return nil
}

func (c *call) onPath(m *policy.Match) bool {
	return slices.ContainsFunc(m.Paths, func(p policy.PathPattern) bool {
		path := c.req.Path
		return p.Matches(path.segments, false) && (path.loose == nil || p.Matches(path.loose, false))
	})
}

// isTransport says whether the request opens a stream or ends a session.
func (c *call) isTransport() bool {
	method := c.req.Method
	return c.req.Body.length == 0 && (method == http.MethodGet || method == http.MethodDelete)
}

func (c *call) matchesTool(m *policy.Match, tool string) bool {
	if m.Class.Free {
		return c.onPath(m) && (slices.Contains(m.Tools, tool) || slices.Contains(m.Tools, "*"))
	}
	return slices.ContainsFunc(m.Tools, func(name string) bool { return name == "*" || strings.EqualFold(name, strings.TrimSpace(tool)) })
}

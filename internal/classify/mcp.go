package classify

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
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
	// Refused is the message that the request was refused for, or nil.
	Refused *Message
}

// Message is one JSON-RPC message.
type Message struct {
	// ID is nil unless the message expects a reply.
	ID     json.RawMessage
	Method string
	// Tool is empty unless the message is a tools/call.
	Tool string
	// IsCall says that the message is a tools/call, or has a method that a class takes or would have to take. Its JSON-RPC
	// response then settles its charge, and a denial takes the place of that response.
	IsCall bool
	// TaskID is that of a request about a task.
	TaskID string
	// WantsTask says that the client expects a task in reply.
	WantsTask bool
	// Resumes says that the call answers an input_required, with State as it was given.
	Resumes bool
	State   string
	// Traceparent is from _meta.
	Traceparent string

	// object is the whole message. It is dropped after classification, because a message is kept until its response comes.
	object *expr.Object
	// arguments is nil until the message is known to be a tools/call, or a class names its method.
	arguments expr.Value
	// wellFormed says that the message is a JSON-RPC 2.0 request, notification or response. It is not set for a tools/call.
	wellFormed bool
	// protocol says that the message is MCP's own traffic: a response, one of protocolMethods, or the stand-in for
	// a request that opens a stream or ends a session.
	protocol bool
}

// HasCall says whether any of the messages is a call. r may be nil.
func (r *RPC) HasCall() bool {
	return r != nil && slices.ContainsFunc(r.Messages, func(m Message) bool { return m.IsCall })
}

// readRPC reads the JSON-RPC messages of the body, and returns nil if there are none. It reads the body wherever an MCP match
// could apply, which for a charged tool is on any path.
func (c *call) readRPC() (*RPC, *Refusal) {
	couldApply := func(m *policy.Match) bool { return costs(m) || c.onPath(m) }
	if c.req.Body.length == 0 || !slices.ContainsFunc(c.mcp, couldApply) {
		return nil, nil
	}
	isJSON, refusal := c.req.Body.couldBeJSON()
	if !isJSON {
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
		rpc.Messages[i], refusal = c.readMessage(item)
		if refusal != nil {
			return nil, refusal
		}
	}
	if !slices.ContainsFunc(rpc.Messages, c.isRPC) {
		return nil, nil
	}
	if len(items) > maxBatch {
		return nil, refuse(denial.RequestTooLarge, "the JSON-RPC batch has more than %d messages", maxBatch)
	}
	return rpc, c.checkMirrors(rpc)
}

// isRPC tells a message from other JSON. Some servers do not ask for the jsonrpc field, so a charged method needs none.
func (c *call) isRPC(message Message) bool {
	return message.wellFormed || message.Tool != "" ||
		slices.ContainsFunc(c.mcp, func(m *policy.Match) bool { return c.matchesRPCMethod(m, &message) })
}

// checkMirrors refuses headers that disagree with the body, because a gateway may route by them.
func (c *call) checkMirrors(rpc *RPC) *Refusal {
	for _, m := range rpc.Messages {
		for _, method := range c.req.Header["Mcp-Method"] {
			if method != m.Method {
				return unreadable("the header Mcp-Method differs from the body")
			}
		}
		if m.Tool == "" {
			continue
		}
		if refusal := c.checkNameHeader(m.Tool); refusal != nil {
			return refusal
		}
	}
	return nil
}

func (c *call) checkNameHeader(inBody string) *Refusal {
	for _, name := range c.req.Header["Mcp-Name"] {
		if encoded, ok := strings.CutPrefix(name, "=?base64?"); ok {
			decoded, _ := base64.StdEncoding.DecodeString(strings.TrimSuffix(encoded, "?=")) // A damaged name differs from the body.
			name = string(decoded)
		}
		if name != inBody {
			return unreadable("the header Mcp-Name differs from the body")
		}
	}
	return nil
}

func (m *Message) writeCall(w io.Writer) {
	_, _ = fmt.Fprintf(w, "%q", m.Tool)
	if m.Tool == "" {
		_, _ = fmt.Fprintf(w, "%q", m.Method)
	}
	expr.WriteCanonical(w, m.arguments)
}

// CallDigest is the same for two calls of one tool or method with the same arguments.
func (m *Message) CallDigest() string {
	digest := sha256.New()
	m.writeCall(digest)
	return string(digest.Sum(nil))
}

// readMessage reads one JSON-RPC message. It recognises a tools/call however it is spelled, but takes a message for MCP's own,
// and so for free, only if it is spelled exactly.
func (c *call) readMessage(v expr.Value) (Message, *Refusal) {
	o, ok := v.(*expr.Object)
	if !ok {
		return Message{}, nil
	}
	m := Message{object: o}
	method, isRequest := expr.Text(o.Peek("method"))
	if isRequest {
		m.ID, m.Method = rawID(o.Peek("id")), method
	}
	if params, ok := o.Peek("params").(*expr.Object); ok {
		m.TaskID, _ = expr.Text(params.Peek("taskId"))
		m.State, _ = expr.Text(params.Peek("requestState"))
		if meta, ok := params.Peek("_meta").(*expr.Object); ok {
			m.Traceparent, _ = expr.Text(meta.Peek("traceparent"))
		}
		m.WantsTask = params.Peek("task") != nil
		m.Resumes = m.State != "" || params.Peek("inputResponses") != nil
	}
	if !strings.EqualFold(strings.TrimSpace(method), methodToolsCall) {
		version, _ := expr.Text(o.Peek("jsonrpc"))
		isReply := o.Peek("method") == nil && (o.Peek("result") != nil || o.Peek("error") != nil)
		m.wellFormed = version == "2.0" && (isRequest || isReply)
		m.protocol = m.wellFormed && (isReply || protocolMethods[method])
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
	m.IsCall = true
	return m, nil
}

func rawID(v expr.Value) json.RawMessage {
	if text, ok := expr.Text(v); ok {
		quoted, _ := json.Marshal(text) // A string always encodes.
		return quoted
	}
	if digits, ok := expr.NumberText(v); ok {
		return json.RawMessage(digits)
	}
	return nil
}

// onPath says whether the request is on one of an MCP match's paths, however a server reads its path.
func (c *call) onPath(m *policy.Match) bool {
	return c.req.offline || slices.ContainsFunc(m.Paths, func(p policy.PathPattern) bool {
		path := c.req.Path
		return p.Matches(path.segments, false) && (path.loose == nil || p.Matches(path.loose, false))
	})
}

// isTransport says whether the request opens a stream or ends a session.
func (c *call) isTransport() bool {
	if c.req.Method != http.MethodGet && c.req.Method != http.MethodDelete {
		return false
	}
	return c.req.Body.length == 0 && c.req.Carries == "" && c.req.Header["Mcp-Name"] == nil
}

// matchesTool says whether m names a tool. A charged match applies on any path and in any case, and a free one only as written.
func (c *call) matchesTool(m *policy.Match, tool string) bool {
	if !costs(m) {
		return c.onPath(m) && (slices.Contains(m.Tools, tool) || slices.Contains(m.Tools, "*"))
	}
	return slices.ContainsFunc(m.Tools, func(name string) bool { return name == "*" || strings.EqualFold(name, strings.TrimSpace(tool)) })
}

func (c *call) matchMessage(message *Message) (found finding, refusal *Refusal) {
	for _, m := range c.mcp {
		switch {
		case c.matchesRPCMethod(m, message):
			refusal = c.applyToMethod(m, message, &found)
		case message.Tool == "" || !c.matchesTool(m, message.Tool):
			// The match is for other tools or methods.
		case c.differsFromPin(m, message.Tool):
			found.changed = m.Class
		default:
			refusal = c.apply(m, message.arguments, &found)
		}
		if refusal != nil {
			return found, refusal
		}
	}
	for _, m := range c.mcp {
		if message.protocol && c.onPath(m) {
			found.matched = true
			c.useCredential(m.Class)
		}
	}
	// The sidecar follows every request of a session, free or not, to tell whose response is whose.
	if message.Tool != "" || (message.wellFormed || message.protocol) && c.onMCPPath() {
		c.verdict.MCP = true
	}
	return found, nil
}

func (c *call) onMCPPath() bool { return slices.ContainsFunc(c.mcp, c.onPath) }

// differsFromPin says whether m pins the called tool, and tools/list has since shown another definition of it.
func (c *call) differsFromPin(m *policy.Match, called string) bool {
	for tool, pin := range m.Pins {
		if strings.EqualFold(tool, strings.TrimSpace(called)) && c.lookup.ToolChanged(m.Class.Name, c.req.Host.String(), tool, pin) {
			return true
		}
	}
	return false
}

// Sightings compares the result of tools/list with the pins for its host.
func (c *Classifier) Sightings(host policy.Host, result []byte) (sightings []*ledgerv1.ToolSighting) {
	matches := c.forHost(host).mcp
	if !slices.ContainsFunc(matches, func(m *policy.Match) bool { return len(m.Pins) > 0 }) {
		return nil
	}
	var list struct{ Tools []json.RawMessage }
	if err := json.Unmarshal(result, &list); err != nil {
		return nil
	}
	for _, definition := range list.Tools {
		var tool struct{ Name string }
		if err := json.Unmarshal(definition, &tool); err != nil {
			continue
		}
		digest, err := policy.ToolDigest(definition)
		if err != nil {
			continue
		}
		for _, m := range matches {
			if pin, pinned := m.Pins[tool.Name]; pinned {
				sightings = append(sightings, &ledgerv1.ToolSighting{
					Class: m.Class.Name, Host: host.String(), Tool: tool.Name, Pin: pin, Digest: digest,
				})
			}
		}
	}
	return sightings
}

// HasChanged says whether one of the sightings is of this pin.
func HasChanged(sightings []*ledgerv1.ToolSighting, class, host, tool, pin string) bool {
	return slices.ContainsFunc(sightings, func(s *ledgerv1.ToolSighting) bool {
		return s.Class == class && s.Host == host && s.Tool == tool && s.Pin == pin
	})
}

// Hypothetical is the Lookup for a call that is not really made. It takes every receipt for known.
type Hypothetical []*ledgerv1.ToolSighting

// HasReceipt implements Lookup.
func (Hypothetical) HasReceipt(*ledgerv1.ReceiptName) (bool, error) { return true, nil }

// ToolChanged implements Lookup.
func (h Hypothetical) ToolChanged(class, host, tool, pin string) bool {
	return HasChanged(h, class, host, tool, pin)
}

// ToolCall is the request for calling a tool with these JSON arguments.
func ToolCall(host policy.Host, tool string, arguments []byte) *Request {
	name, _ := json.Marshal(tool) // A string always encodes.
	const format = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":%s,"arguments":%s}}`
	return Offline(host, fmt.Appendf(nil, format, name, arguments))
}

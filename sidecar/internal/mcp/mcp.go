// Package mcp governs the Model Context Protocol, over streamable HTTP, the legacy SSE transport and stdio.
//
// A call's outcome is in its JSON-RPC response, which may come on another stream, from a task, or after rounds of input. So this
// package follows each request until its response comes, and only then ends its reservation.
package mcp

import (
	"slices"

	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/sidecar/internal/admit"
	"irbudget.dev/irbudget/sidecar/internal/catalog"
	"irbudget.dev/irbudget/sidecar/internal/httpproxy"
)

// Protocol governs one agent's MCP traffic. It is an httpproxy.Layer, and also serves stdio.
type Protocol struct {
	classifier *catalog.Classifier
	gate       *admit.Gate
	tracker    *tracker
	legacy     legacySessions
	// observe says that the agent must get every event exactly as it was sent.
	observe bool
}

// New returns a Protocol, which must be closed before the gate is.
func New(classifier *catalog.Classifier, gate *admit.Gate, observe bool) *Protocol {
	return &Protocol{classifier: classifier, gate: gate, tracker: newTracker(classifier), observe: observe}
}

// Close stops waiting for responses. The charges of the calls that are still open stand.
func (p *Protocol) Close() {
	p.tracker.endAll()
}

// addMessageDetails adds to a call what its JSON-RPC message says: its trace, and the earlier round that it continues.
func (p *Protocol) addMessageDetails(call admit.Call, req *classify.Request) admit.Call {
	rpc := call.Verdict.RPC
	if !rpc.HasCall() {
		return call
	}
	if traceparent := admit.Clip(rpc.Messages[0].Traceparent); traceparent != "" {
		call.Traceparent = traceparent
	}
	call.Continues = p.tracker.takeEarlierRound(req.Host, call.Verdict)
	return call
}

// targetOf describes a refused request by the tool or method that it was refused for. rpc may be nil.
func targetOf(req *classify.Request, rpc *classify.RPC) admit.Target {
	target := httpproxy.TargetOf(req)
	if !rpc.HasCall() {
		return target
	}
	message := rpc.Refused
	if message == nil || !message.IsCall {
		firstCall := slices.IndexFunc(rpc.Messages, func(m classify.Message) bool { return m.IsCall })
		message = &rpc.Messages[firstCall]
	}
	if message.Tool != "" {
		target.Tool = admit.Clip(message.Tool)
	} else {
		target.Method = classify.ReportedMethodPrefix + admit.Clip(message.Method)
	}
	return target
}

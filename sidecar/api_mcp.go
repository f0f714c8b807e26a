package sidecar

import (
	"encoding/json"
	"io"
	"net/http"
	"slices"
)

var revisions = []string{"2026-07-28", "2025-11-25", "2025-06-18", "2025-03-26", "2024-11-05"}

const toolList = `[
{"name": "headroom", "description": "Shows how much of each risk budget this agent can still spend.",
 "inputSchema": {"type": "object"}, "annotations": {"readOnlyHint": true}},
{"name": "quote", "description": "Says what a call would be charged and whether it would be admitted, without making it. Give url for an HTTP request, or tool for an MCP tool.",
 "inputSchema": {"type": "object", "properties": {"method": {"type": "string"}, "url": {"type": "string"}, "headers": {"type": "object"}, "body": {},
  "tool": {"type": "string"}, "arguments": {"type": "object"}, "host": {"type": "string"}}},
 "annotations": {"readOnlyHint": true}}]`

type toolRequest struct {
	ID     json.RawMessage
	Method string
	Params struct {
		ProtocolVersion, Name string
		Arguments             json.RawMessage
	}
}

// serveTools is a stateless MCP server for headroom and quotes. An SDK would add more to every pod than this.
func (p *Proxy) serveTools(w http.ResponseWriter, r *http.Request) {
	var req toolRequest
	if body, err := io.ReadAll(r.Body); err != nil || json.Unmarshal(body, &req) != nil {
		deny(w, nil, badInput("the body must be one JSON-RPC message of up to 1 MiB"))
		return
	} else if req.ID == nil {
		w.WriteHeader(http.StatusAccepted)
		return
	}
	reply := answer{"id": req.ID}.with("jsonrpc", "2.0")
	if result := p.toolResult(&req); result != nil {
		reply["result"] = encodeLine(result.with("resultType", "complete"))
	} else {
		reply["error"] = encodeLine(rpcError{Code: -32601, Message: "there is no such method or tool"})
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(encodeLine(reply)) // if this fails, the agent has gone
}

func (p *Proxy) toolResult(req *toolRequest) answer {
	greeting := answer{"capabilities": []byte(`{"tools": {}}`), "serverInfo": []byte(`{"name": "irbudget", "version": "1"}`)}
	var out answer
	var why *problem
	switch call := (plannedCall{}); req.Method + " " + req.Params.Name {
	case "initialize ":
		// The latest revision has no handshake.
		return greeting.with("protocolVersion", revisions[max(1, slices.Index(revisions, req.Params.ProtocolVersion))])
	case "server/discover ":
		greeting["supportedVersions"] = encodeLine(revisions)
		return greeting
	case "ping ":
		return answer{}
	case "tools/list ":
		return answer{"tools": []byte(toolList)}
	case "tools/call headroom":
		out, why = p.headroom(nil, nil)
	case "tools/call quote":
		if why = decodeInput(req.Params.Arguments, nil, &call); why == nil {
			out, why = p.quote(nil, &call)
		}
	default:
		return nil
	}
	if why != nil {
		return answer{"content": encodeLine([]textContent{{"text", why.Message}}), "isError": []byte("true")}
	}
	return answer{"content": encodeLine([]textContent{{"text", string(encodeLine(out))}}), "structuredContent": encodeLine(out)}
}

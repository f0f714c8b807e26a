package agentapi

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"slices"

	"irbudget.dev/irbudget/sidecar/internal/admit"
	"irbudget.dev/irbudget/sidecar/internal/httpproxy"
	"irbudget.dev/irbudget/sidecar/internal/jsonline"
	"irbudget.dev/irbudget/sidecar/internal/mcp"
)

const codeMethodNotFound = -32601

// revisions are the revisions of MCP that the server speaks, newest first. All but the newest begin with initialize.
var revisions = []string{"2026-07-28", "2025-11-25", "2025-06-18", "2025-03-26", "2024-11-05"}

const toolList = `[
	{
		"name": "headroom",
		"description": "Shows how much of each risk budget this agent can still spend.",
		"inputSchema": {"type": "object"},
		"annotations": {"readOnlyHint": true}
	},
	{
		"name": "quote",
		"description": "Says what a call would be charged and whether it would be admitted, without making it. ` +
	`Give url for an HTTP request, or tool for an MCP tool.",
		"inputSchema": {
			"type": "object",
			"properties": {
				"method": {"type": "string"}, "url": {"type": "string"}, "headers": {"type": "object"}, "body": {},
				"tool": {"type": "string"}, "arguments": {"type": "object"}, "host": {"type": "string"}
			}
		},
		"annotations": {"readOnlyHint": true}
	}
]`

type mcpRequest struct {
	ID     json.RawMessage
	Method string
	Params struct {
		ProtocolVersion, Name string
		Arguments             json.RawMessage
	}
}

// serveMCP is a stateless MCP server for headroom and quotes. It uses no SDK, because that would make every pod's sidecar larger.
func (a *api) serveMCP(w http.ResponseWriter, r *http.Request) {
	var req mcpRequest
	body, err := io.ReadAll(r.Body)
	if err == nil {
		err = json.Unmarshal(body, &req)
	}
	if err != nil {
		httpproxy.WriteDenial(w, badInput("the body must be one JSON-RPC message of up to 1 MiB"))
		return
	}
	if req.ID == nil {
		w.WriteHeader(http.StatusAccepted)
		return
	}

	response := object{"jsonrpc": jsonline.Encode("2.0"), "id": req.ID}
	result, known := a.resultOf(&req)
	if known {
		result["resultType"] = jsonline.Encode("complete")
		response["result"] = jsonline.Encode(result)
	} else {
		response["error"] = jsonline.Encode(mcp.Error{Code: codeMethodNotFound, Message: "there is no such method or tool"})
	}
	writeObject(w, response)
}

// resultOf answers a request. known is false if there is no such method or tool.
func (a *api) resultOf(req *mcpRequest) (result object, known bool) {
	if req.Method == "tools/call" {
		return a.callTool(req.Params.Name, req.Params.Arguments)
	}
	if req.Params.Name != "" {
		return nil, false
	}
	switch req.Method {
	case "initialize":
		result = serverDescription()
		result["protocolVersion"] = jsonline.Encode(negotiate(req.Params.ProtocolVersion))
		return result, true
	case "server/discover":
		result = serverDescription()
		result["supportedVersions"] = jsonline.Encode(revisions)
		return result, true
	case "ping":
		return object{}, true
	case "tools/list":
		return object{"tools": []byte(toolList)}, true
	default:
		return nil, false
	}
}

func serverDescription() object {
	return object{"capabilities": []byte(`{"tools": {}}`), "serverInfo": []byte(`{"name": "irbudget", "version": "1"}`)}
}

// negotiate returns the revision that the client asked for, or else the newest one that has initialize.
func negotiate(requested string) string {
	withInitialize := revisions[1:]
	if slices.Contains(withInitialize, requested) {
		return requested
	}
	return withInitialize[0]
}

func (a *api) callTool(name string, arguments json.RawMessage) (result object, known bool) {
	switch name {
	case "headroom":
		return toolResult(a.headroom(nil, nil)), true
	case "quote":
		call, d := readInput[plannedCall](bytes.NewReader(arguments))
		if d != nil {
			return toolResult(nil, d), true
		}
		return toolResult(a.quote(nil, call)), true
	default:
		return nil, false
	}
}

// toolResult gives an endpoint's answer, or its denial, the form of a tool's result.
func toolResult(answer object, d *admit.Denial) object {
	if d != nil {
		return object{"content": jsonline.Encode(mcp.Text(d.Message)), "isError": jsonline.Encode(true)}
	}
	encoded := jsonline.Encode(answer)
	return object{"content": jsonline.Encode(mcp.Text(string(encoded))), "structuredContent": encoded}
}

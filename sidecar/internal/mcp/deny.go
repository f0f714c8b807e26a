package mcp

import (
	"encoding/json"
	"slices"

	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/sidecar/internal/admit"
	"irbudget.dev/irbudget/sidecar/internal/httpproxy"
	"irbudget.dev/irbudget/sidecar/internal/jsonline"
)

// codeServerError is the first of the codes that JSON-RPC leaves to servers.
const codeServerError = -32000

// denialResponse is the JSON-RPC response to a denied request. It has either a Result or an Error.
type denialResponse struct {
	Version string          `json:"jsonrpc"`
	ID      json.RawMessage `json:"id"`
	Result  *denialResult   `json:"result,omitempty"`
	Error   *Error          `json:"error,omitempty"`
}

// denialResult is the result of a tool that failed.
type denialResult struct {
	ResultType string        `json:"resultType"`
	Content    []TextContent `json:"content"`
	IsError    bool          `json:"isError"`
	// Meta has the details. They cannot go in structuredContent, which clients check against the tool's own schema.
	Meta denialDetails `json:"_meta"`
}

type denialDetails struct {
	Denial httpproxy.ErrorObject `json:"irbudget.dev/denial"`
}

// expectsResponse is false if all of the messages are notifications.
func expectsResponse(rpc *classify.RPC) bool {
	return slices.ContainsFunc(rpc.Messages, func(m classify.Message) bool { return m.ID != nil })
}

// encodeDenial returns the line that answers every request in rpc with the denial. It is nil if nothing expects a response.
func encodeDenial(rpc *classify.RPC, denial *admit.Denial) []byte {
	var responses []denialResponse
	for i := range rpc.Messages {
		if message := &rpc.Messages[i]; message.ID != nil {
			responses = append(responses, newDenialResponse(message, denial))
		}
	}
	switch {
	case len(responses) == 0:
		return nil
	case rpc.Batch:
		return jsonline.Encode(responses)
	default:
		return jsonline.Encode(responses[0])
	}
}

// newDenialResponse answers a tools/call as a failed tool would, so that the model reads the reason and the connection lives.
// Any other request, and a call that expects a task, gets a JSON-RPC error with the same reason.
func newDenialResponse(message *classify.Message, denial *admit.Denial) denialResponse {
	response := denialResponse{Version: "2.0", ID: message.ID}
	details := denialDetails{Denial: httpproxy.ErrorObject{Type: httpproxy.TypeDenied, Denial: denial}}
	if message.Tool != "" && !message.WantsTask {
		response.Result = &denialResult{ResultType: resultComplete, Content: Text(denial.Text()), IsError: true, Meta: details}
	} else {
		response.Error = &Error{Code: codeServerError, Message: denial.Text(), Data: jsonline.Encode(details)}
	}
	return response
}

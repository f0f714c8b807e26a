package sidecar

import (
	"cmp"
	"encoding/json"
	"net/http"

	"irbudget.dev/irbudget/internal/classify"
)

type rpcResponse struct {
	ID     json.RawMessage `json:"id"`
	Result json.RawMessage `json:"result"`
	Error  *rpcError       `json:"error"`
}

// mcpResult has the fields of every revision's results that bear on a charge.
type mcpResult struct {
	ResultType        string          `json:"resultType"`
	IsError           bool            `json:"isError"`
	Content           []textContent   `json:"content"`
	StructuredContent json.RawMessage `json:"structuredContent"`
	RequestState      string          `json:"requestState"`

	// 2025-11-25 nests a new task. 2026-07-28 does not, and puts the result in a finished one.
	Task struct {
		TaskID string `json:"taskId"`
	} `json:"task"`
	TaskID string          `json:"taskId"`
	Status string          `json:"status"`
	Result json.RawMessage `json:"result"`
}

func (r *mcpResult) taskID() string {
	if r.ResultType == "task" {
		return cmp.Or(r.TaskID, r.Task.TaskID)
	}
	return r.Task.TaskID
}

// ofTask returns the tool call's own response, if this one to a tasks/ method
// ends the task. An error here may be about the method, so it says nothing of the call.
func (r *mcpResult) ofTask(method string, response rpcResponse) (_ rpcResponse, over bool) {
	switch {
	case response.Result == nil:
		return response, false
	case method == "tasks/result":
		return response, true
	case r.Status == "completed" && r.Result != nil:
		return rpcResponse{Result: r.Result}, true
	}
	return rpcResponse{}, r.Status == "failed" || r.Status == "cancelled"
}

// methodReply gives expressions the whole result as the body. The result of a method that is not tools/call can be any JSON.
func (r rpcResponse) methodReply(header http.Header) classify.Reply {
	if r.Error != nil {
		return r.toolReply(header)
	}
	var result mcpResult
	_ = json.Unmarshal(r.Result, &result) // fields of another shape are the method's own
	unfinished := cmp.Or(result.ResultType, "complete") != "complete" || result.taskID() != ""
	return classify.Reply{Status: http.StatusOK, Header: header, Body: r.Result, Failed: r.Result == nil || unfinished}
}

// toolReply gives expressions the tool's data as the body, wherever MCP put it.
func (r rpcResponse) toolReply(header http.Header) classify.Reply {
	reply := classify.Reply{Status: http.StatusOK, Header: header, Body: r.Result}
	var result mcpResult
	reply.Failed = json.Unmarshal(r.Result, &result) != nil || result.IsError || r.Error != nil || cmp.Or(result.ResultType, "complete") != "complete" || result.taskID() != ""
	switch {
	case r.Error != nil && r.Result == nil:
		reply.RPCCode = r.Error.Code
		reply.Body, _ = json.Marshal(r.Error) // it was decoded from JSON
	case result.StructuredContent != nil:
		reply.Body = result.StructuredContent
	case len(result.Content) > 0 && json.Valid([]byte(result.Content[0].Text)):
		reply.Body = []byte(result.Content[0].Text)
	}
	return reply
}

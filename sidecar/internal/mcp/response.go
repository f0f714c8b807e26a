package mcp

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/http"
	"slices"

	"irbudget.dev/irbudget/internal/classify"
)

// The values of a result's resultType. Revisions before 2026-07-28 have none, which means complete.
const (
	resultComplete      = "complete"
	resultTask          = "task"
	resultInputRequired = "input_required"
)

// Error is a JSON-RPC error.
type Error struct {
	Code    int             `json:"code"`
	Message string          `json:"message"`
	Data    json.RawMessage `json:"data,omitempty"`
}

// TextContent is one item in the content of a tool's result.
type TextContent struct {
	Type string `json:"type"`
	Text string `json:"text"`
}

// Text returns the content of a result that is one piece of text.
func Text(text string) []TextContent {
	return []TextContent{{Type: "text", Text: text}}
}

// response is a JSON-RPC response.
type response struct {
	ID     json.RawMessage `json:"id"`
	Result json.RawMessage `json:"result"`
	Error  *Error          `json:"error"`
}

// parseResponses returns the responses in a JSON-RPC message or batch. It skips requests and notifications.
func parseResponses(data []byte) []response {
	data = bytes.TrimSpace(data)
	if !bytes.HasPrefix(data, []byte("[")) {
		data = slices.Concat([]byte("["), data, []byte("]"))
	}
	var messages []response
	if err := json.Unmarshal(data, &messages); err != nil {
		return nil
	}
	return slices.DeleteFunc(messages, func(r response) bool { return r.ID == nil || r.Result == nil && r.Error == nil })
}

// result has the fields that bear on a charge, from the results of every revision.
type result struct {
	ResultType        string          `json:"resultType"`
	IsError           bool            `json:"isError"`
	Content           []TextContent   `json:"content"`
	StructuredContent json.RawMessage `json:"structuredContent"`
	RequestState      string          `json:"requestState"`

	// Revision 2025-11-25 nests a new task in Task. Revision 2026-07-28 has the task's fields here, with the Result of a
	// finished one.
	Task struct {
		TaskID string `json:"taskId"`
	} `json:"task"`
	TaskID string          `json:"taskId"`
	Status string          `json:"status"`
	Result json.RawMessage `json:"result"`
}

// parseResult returns as much of the result as has the expected shape. ok is false if some does not, or there is no result.
func (r response) parseResult() (parsed *result, ok bool) {
	parsed = &result{}
	err := json.Unmarshal(r.Result, parsed)
	return parsed, err == nil
}

// newTaskID returns the id of the task that the call has started, or nothing.
func (r *result) newTaskID() string {
	if r.ResultType == resultTask {
		return cmp.Or(r.TaskID, r.Task.TaskID)
	}
	return r.Task.TaskID
}

// unfinished says that the result only promises an outcome, or asks for more.
func (r *result) unfinished() bool {
	return cmp.Or(r.ResultType, resultComplete) != resultComplete || r.newTaskID() != ""
}

// endOfTask reads the response to one of the tasks/ methods. If the task is over, it returns the response of the call that
// started the task.
func (r response) endOfTask(method string) (ofCall response, over bool) {
	if r.Result == nil {
		// The error may be about this method, so it says nothing of the task.
		return response{}, false
	}
	if method == "tasks/result" {
		return r, true
	}
	task, _ := r.parseResult()
	if task.Status == "completed" && task.Result != nil {
		return response{Result: task.Result}, true
	}
	return response{}, task.Status == "failed" || task.Status == "cancelled"
}

// methodReply is the reply to judge for a method other than tools/call. Its body is the whole result, which can be any JSON.
func (r response) methodReply(header http.Header) classify.Reply {
	if r.Error != nil {
		return r.toolReply(header)
	}
	parsed, _ := r.parseResult() // Fields of another shape are the method's own.
	return classify.Reply{Status: http.StatusOK, Header: header, Body: r.Result, Failed: r.Result == nil || parsed.unfinished()}
}

// toolReply is the reply to judge for a tools/call. Its body is the tool's data, wherever MCP put that.
func (r response) toolReply(header http.Header) classify.Reply {
	parsed, ok := r.parseResult()
	reply := classify.Reply{
		Status: http.StatusOK,
		Header: header,
		Body:   r.Result,
		Failed: !ok || r.Error != nil || parsed.IsError || parsed.unfinished(),
	}
	switch {
	case r.Error != nil && r.Result == nil:
		reply.RPCCode = r.Error.Code
		reply.Body, _ = json.Marshal(r.Error) // It was decoded from JSON, so it encodes.
	case parsed.StructuredContent != nil:
		reply.Body = parsed.StructuredContent
	case len(parsed.Content) > 0 && json.Valid([]byte(parsed.Content[0].Text)):
		reply.Body = []byte(parsed.Content[0].Text)
	}
	return reply
}

package agentapi

import (
	"encoding/json"
	"net/http"
	"strings"

	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/sidecar/internal/admit"
	"irbudget.dev/irbudget/sidecar/internal/catalog"
)

// plannedCall describes a call that the agent has not made yet: an HTTP request, or an MCP tool call.
type plannedCall struct {
	Method  string            `json:"method"`
	URL     string            `json:"url"`
	Headers map[string]string `json:"headers"`
	// Body is JSON, or a string that holds the body itself.
	Body json.RawMessage `json:"body"`

	Tool      string          `json:"tool"`
	Arguments json.RawMessage `json:"arguments"`
	Host      string          `json:"host"`
}

// classify returns the verdict that the call would get. It returns a denial if it cannot tell.
func (a *api) classify(call *plannedCall) (classify.Verdict, *admit.Denial) {
	req, d := call.request()
	if d != nil {
		return classify.Verdict{}, d
	}
	verdict := a.classifier.Classify(req)
	if verdict.Refusal == catalog.NotLoaded {
		return classify.Verdict{}, admit.FromRefusal(verdict.Refusal)
	}
	return verdict, nil
}

func (c *plannedCall) request() (*classify.Request, *admit.Denial) {
	switch {
	case c.Tool != "" && c.URL == "":
		return c.toolRequest()
	case c.URL != "" && c.Tool == "":
		return c.httpRequest()
	default:
		return nil, badInput("give url, with method, headers and body; or tool, with arguments and host")
	}
}

func (c *plannedCall) toolRequest() (*classify.Request, *admit.Denial) {
	host, err := policy.ParseHost(c.Host)
	if c.Host != "" && err != nil {
		return nil, badInput("host " + err.Error())
	}
	arguments := c.Arguments
	if arguments == nil {
		arguments = []byte("{}")
	}
	return classify.ToolCall(host, c.Tool, arguments), nil
}

func (c *plannedCall) httpRequest() (*classify.Request, *admit.Denial) {
	method := c.Method
	if method == "" && c.Body != nil {
		method = http.MethodPost
	}
	body, contentType := c.content()
	r, err := http.NewRequest(method, c.URL, strings.NewReader(body))
	if err != nil {
		return nil, badInput(err.Error())
	}
	r.Header.Set("Content-Type", contentType)
	for name, value := range c.Headers {
		r.Header.Set(name, value)
	}
	req, refusal := classify.Read(r, classify.Origin{})
	if refusal != nil {
		return nil, admit.FromRefusal(refusal)
	}
	return req, nil
}

// content returns the body and its likely type. A string that does not hold JSON is taken for a form.
func (c *plannedCall) content() (body, contentType string) {
	// Body is replaced by the text that it holds only if it is a JSON string.
	body = string(c.Body)
	err := json.Unmarshal(c.Body, &body)
	if err == nil && !json.Valid([]byte(body)) {
		return body, "application/x-www-form-urlencoded"
	}
	return body, "application/json"
}

package sidecar

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/http"
	"net/url"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
)

// problem is the "error" object that an agent gets in place of the tool's reply.
type problem struct {
	Type      string    `json:"type"`
	Code      string    `json:"code"`
	Message   string    `json:"message"`
	Class     string    `json:"class,omitempty"`
	Budget    string    `json:"budget,omitempty"`
	Agent     string    `json:"agent,omitempty"`
	Unit      string    `json:"unit,omitempty"`
	Charge    string    `json:"charge,omitempty"`
	Free      string    `json:"free,omitempty"`
	Limit     string    `json:"limit,omitempty"`
	Window    string    `json:"window,omitempty"`
	FitsAt    time.Time `json:"fitsAt,omitzero"`
	Exception string    `json:"exception,omitempty"`
	// Call finds the decision in the journal.
	Call string `json:"call,omitempty"`

	// journaled says that the ledger decided this, and so has recorded it.
	journaled bool
}

func refused(r *classify.Refusal) *problem {
	return &problem{Code: r.Code, Message: r.Message, Class: r.Class, Unit: r.Unit}
}

func denied(d *ledgerv1.Denial) *problem {
	why := &problem{
		Code: d.GetCode(), Message: d.GetMessage(), Budget: d.GetBudget(), Agent: d.GetAgent(),
		Unit: d.GetUnit(), Charge: d.GetCharge(), Free: d.GetFree(), Limit: d.GetLimit(), Window: d.GetWindow(), Exception: d.GetException(),
	}
	if d.GetFitsAt() != nil {
		why.FitsAt = d.FitsAt.AsTime()
	}
	return why
}

// statuses holds the codes that are not 403. SDKs retry 402 and 429, so a denial is neither.
var statuses = map[string]int{
	denial.RequestUnreadable: http.StatusBadRequest,
	denial.RequestTooLarge:   http.StatusRequestEntityTooLarge,
	denial.NotFound:          http.StatusNotFound,
	denial.ToolUnreachable:   http.StatusBadGateway,
	denial.LedgerUnavailable: http.StatusServiceUnavailable,
	denial.TooManyCalls:      http.StatusServiceUnavailable,
}

func (why *problem) status() int { return cmp.Or(statuses[why.Code], http.StatusForbidden) }

// encodeLine ends in a newline, and has no other.
func encodeLine(v any) []byte {
	var line bytes.Buffer
	out := json.NewEncoder(&line)
	out.SetEscapeHTML(false)
	_ = out.Encode(v) // these types always encode
	return line.Bytes()
}

func deny(w http.ResponseWriter, rpc *classify.RPC, why *problem) {
	h, status := w.Header(), why.status()
	h.Set("Content-Type", "application/json")
	h.Set("X-Content-Type-Options", "nosniff")
	why.Type = "irbudget_error"
	var body []byte
	if status < http.StatusInternalServerError {
		why.Type = "irbudget_denied"
		h.Set("X-Should-Retry", "false")
		h.Set("Stripe-Should-Retry", "false")
		if rpc.HasCall() {
			body = rpcDenial(rpc, why)
		}
	}
	if body == nil {
		body = encodeLine(errorBody{why})
		w.WriteHeader(status)
	}
	_, _ = w.Write(body) // if this fails, the agent has gone
}

// denyGRPC answers in the one place where a gRPC client looks for a reason.
func denyGRPC(w http.ResponseWriter, why *problem) {
	const permissionDenied, unavailable = "7", "14"
	w.Header().Set("Content-Type", "application/grpc")
	w.Header().Set("Grpc-Status", permissionDenied)
	if why.status() >= http.StatusInternalServerError {
		w.Header().Set("Grpc-Status", unavailable)
	}
	w.Header().Set("Grpc-Message", url.PathEscape(why.text()))
}

func (why *problem) text() string { return "Denied by irbudget (" + why.Code + "): " + why.Message }

type errorBody struct {
	Error *problem `json:"error"`
}

type rpcReply struct {
	Version string          `json:"jsonrpc"`
	ID      json.RawMessage `json:"id"`
	Result  *toolResult     `json:"result,omitempty"`
	Error   *rpcError       `json:"error,omitempty"`
}

type rpcError struct {
	Code    int             `json:"code"`
	Message string          `json:"message"`
	Data    json.RawMessage `json:"data,omitempty"`
}

type toolResult struct {
	ResultType string        `json:"resultType"`
	Content    []textContent `json:"content"`
	IsError    bool          `json:"isError"`
	// Not structuredContent, which clients check against the tool's own schema.
	Meta denialMeta `json:"_meta"`
}

type denialMeta struct {
	Denial *problem `json:"irbudget.dev/denial"`
}

type textContent struct {
	Type string `json:"type"`
	Text string `json:"text"`
}

// rpcDenial answers a tools/call as a failed tool would, so that the model
// reads the reason and the connection lives. Any other request gets a JSON-RPC
// error with the same reason. It is nil if nothing expects a reply.
func rpcDenial(rpc *classify.RPC, why *problem) []byte {
	var replies []rpcReply
	why.Type = "irbudget_denied"
	for _, m := range rpc.Messages {
		reply := rpcReply{Version: "2.0", ID: m.ID}
		switch {
		case m.ID == nil:
			continue
		case m.Tool != "" && !m.WantsTask:
			reply.Result = &toolResult{ResultType: "complete", Content: []textContent{{"text", why.text()}}, IsError: true, Meta: denialMeta{why}}
		default:
			reply.Error = &rpcError{Code: -32000, Message: why.text(), Data: encodeLine(denialMeta{why})}
		}
		if replies = append(replies, reply); !rpc.Batch {
			return encodeLine(reply)
		}
	}
	if replies == nil {
		return nil
	}
	return encodeLine(replies)
}

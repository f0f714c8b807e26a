package sidecar

import (
	"cmp"
	"encoding/json"
	"net/http"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
)

// problem is the "error" object that an agent gets in place of the tool's reply.
type problem struct {
	Type    string    `json:"type"`
	Code    string    `json:"code"`
	Message string    `json:"message"`
	Class   string    `json:"class,omitempty"`
	Budget  string    `json:"budget,omitempty"`
	Agent   string    `json:"agent,omitempty"`
	Unit    string    `json:"unit,omitempty"`
	Charge  string    `json:"charge,omitempty"`
	Free    string    `json:"free,omitempty"`
	Limit   string    `json:"limit,omitempty"`
	Window  string    `json:"window,omitempty"`
	FitsAt  time.Time `json:"fitsAt,omitzero"`

	// journaled says that the ledger decided this, and so has recorded it.
	journaled bool
}

func refused(r *classify.Refusal) *problem {
	return &problem{Code: r.Code, Message: r.Message, Class: r.Class, Unit: r.Unit}
}

func denied(d *ledgerv1.Denial) *problem {
	why := &problem{
		Code: d.GetCode(), Message: d.GetMessage(), Budget: d.GetBudget(), Agent: d.GetAgent(),
		Unit: d.GetUnit(), Charge: d.GetCharge(), Free: d.GetFree(), Limit: d.GetLimit(), Window: d.GetWindow(),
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
	denial.ToolUnreachable:   http.StatusBadGateway,
	denial.LedgerUnavailable: http.StatusServiceUnavailable,
	denial.TooManyCalls:      http.StatusServiceUnavailable,
}

func deny(w http.ResponseWriter, rpc *classify.RPC, why *problem) {
	status := cmp.Or(statuses[why.Code], http.StatusForbidden)
	h := w.Header()
	h.Set("Content-Type", "application/json")
	h.Set("X-Content-Type-Options", "nosniff")
	why.Type = "irbudget_error"
	if status < http.StatusInternalServerError {
		why.Type = "irbudget_denied"
		h.Set("X-Should-Retry", "false")
		h.Set("Stripe-Should-Retry", "false")
	}
	// If these writes fail, the agent has gone.
	out := json.NewEncoder(w)
	out.SetEscapeHTML(false)
	switch replies := rpcReplies(rpc, why); {
	case len(replies) == 0 || status >= http.StatusInternalServerError:
		w.WriteHeader(status)
		_ = out.Encode(errorBody{why})
	case rpc.Batch:
		_ = out.Encode(replies)
	default:
		_ = out.Encode(replies[0])
	}
}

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
	Code    int    `json:"code"`
	Message string `json:"message"`
}

type toolResult struct {
	Content []textContent `json:"content"`
	IsError bool          `json:"isError"`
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

// rpcReplies answers a tools/call as a failed tool would, so that the model
// reads the reason and the connection lives.
func rpcReplies(rpc *classify.RPC, why *problem) (replies []rpcReply) {
	if !rpc.CallsTool() {
		return nil
	}
	text := "Denied by irbudget (" + why.Code + "): " + why.Message
	for _, m := range rpc.Messages {
		reply := rpcReply{Version: "2.0", ID: m.ID}
		switch {
		case m.ID == nil:
			continue
		case m.Tool != "":
			reply.Result = &toolResult{Content: []textContent{{"text", text}}, IsError: true, Meta: denialMeta{why}}
		default:
			reply.Error = &rpcError{Code: -32000, Message: "The batch was not forwarded. " + text}
		}
		replies = append(replies, reply)
	}
	return replies
}

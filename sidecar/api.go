package sidecar

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
)

const (
	holdHeader       = "Irbudget-Hold"
	capabilityHeader = "Irbudget-Capability"
	maxAPIBytes      = 1 << 20
)

// isForAPI says whether a request is addressed to the proxy's own listener, directly or through it.
func isForAPI(r *http.Request, c *connection) bool {
	if c.origin.Host.Port != 0 || !strings.HasPrefix(r.URL.Path, "/irbudget/") {
		return false
	}
	// Any other name could be a web page's, rebound to this address.
	own := c.LocalAddr().String()
	_, port, _ := net.SplitHostPort(own)
	return r.Host == own || r.Host == "localhost:"+port
}

func (p *Proxy) newAPI() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /irbudget/v1/headroom", endpoint(p.headroom))
	mux.Handle("POST /irbudget/v1/quote", endpoint(p.quote))
	mux.Handle("POST /irbudget/v1/holds", endpoint(p.hold))
	mux.Handle("DELETE /irbudget/v1/holds/{id}", endpoint(p.release))
	mux.Handle("POST /irbudget/v1/capabilities", endpoint(p.delegate))
	mux.Handle("GET /irbudget/v1/capabilities", endpoint(p.inspect))
	mux.Handle("DELETE /irbudget/v1/capabilities", endpoint(p.revoke))
	mux.HandleFunc("POST /irbudget/mcp", p.serveTools)
	return http.MaxBytesHandler(http.NewCrossOriginProtection().Handler(mux), maxAPIBytes)
}

// answer is a JSON object.
type answer map[string]json.RawMessage

// newAnswer has the fields of a message, the empty ones too.
func newAnswer(m proto.Message) (a answer) {
	encoded, _ := protojson.MarshalOptions{EmitDefaultValues: true}.Marshal(m) // it came from the wire
	_ = json.Unmarshal(encoded, &a)
	return a
}

func (a answer) with(name, text string) answer {
	a[name] = encodeLine(text)
	return a
}

func endpoint[In any](handle func(*http.Request, *In) (answer, *problem)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var in In
		body, err := io.ReadAll(r.Body)
		why := decodeInput(body, err, &in)
		var out answer
		if why == nil {
			out, why = handle(r, &in)
		}
		if why != nil {
			deny(w, nil, why)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(encodeLine(out)) // if this fails, the agent has gone
	}
}

func decodeInput[In any](body []byte, err error, in *In) *problem {
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return &problem{Code: denial.RequestTooLarge, Message: "a request to irbudget's API may have 1 MiB"}
	}
	d := json.NewDecoder(bytes.NewReader(body))
	if d.DisallowUnknownFields(); err == nil && len(body) > 0 {
		err = d.Decode(in)
	}
	if err != nil {
		return badInput("the body is not the JSON that this call takes: " + err.Error())
	}
	return nil
}

func badInput(message string) *problem {
	return &problem{Code: denial.RequestUnreadable, Message: message}
}

// ask repeats an idempotent call to the ledger as a reserve is repeated.
func ask[Req, Resp any](p *Proxy, call func(context.Context, *Req) (*Resp, error), req *Req) (resp *Resp, _ *problem) {
	err := p.cashier.retry(ledgerPatience, func(ctx context.Context) (err error) {
		resp, err = call(ctx, req)
		return err
	})
	switch refused, _ := errors.AsType[*connect.Error](err); {
	case err == nil:
		return resp, nil
	case !isFinal(err):
		return nil, &problem{Code: denial.LedgerUnavailable, Message: err.Error()}
	case refused.Code() == connect.CodeNotFound:
		return nil, &problem{Code: denial.NotFound, Message: refused.Message()}
	default:
		return nil, badInput(refused.Message())
	}
}

// duration returns nil for no text.
func duration(name, text string) (*durationpb.Duration, *problem) {
	if text == "" {
		return nil, nil
	}
	span, err := policy.ParseDuration(text)
	if err != nil {
		return nil, badInput(name + " " + err.Error())
	}
	return durationpb.New(span), nil
}

// Package agentapi is the API that the sidecar itself offers to an agent that plans ahead: headroom, quotes, holds and
// capabilities over HTTP, and the first two also as MCP tools.
package agentapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
	"irbudget.dev/irbudget/sidecar/internal/admit"
	"irbudget.dev/irbudget/sidecar/internal/catalog"
	"irbudget.dev/irbudget/sidecar/internal/httpproxy"
	"irbudget.dev/irbudget/sidecar/internal/jsonline"
)

const maxRequestBytes = 1 << 20

type api struct {
	classifier *catalog.Classifier
	gate       *admit.Gate
}

// New returns the handler of one agent's API.
func New(classifier *catalog.Classifier, gate *admit.Gate) http.Handler {
	a := &api{classifier: classifier, gate: gate}
	mux := http.NewServeMux()
	mux.Handle("GET /irbudget/v1/headroom", endpoint(a.headroom))
	mux.Handle("POST /irbudget/v1/quote", endpoint(a.quote))
	mux.Handle("POST /irbudget/v1/holds", endpoint(a.hold))
	mux.Handle("DELETE /irbudget/v1/holds/{id}", endpoint(a.release))
	mux.Handle("POST /irbudget/v1/capabilities", endpoint(a.delegate))
	mux.Handle("GET /irbudget/v1/capabilities", endpoint(a.inspect))
	mux.Handle("DELETE /irbudget/v1/capabilities", endpoint(a.revoke))
	mux.HandleFunc("POST /irbudget/mcp", a.serveMCP)
	return http.MaxBytesHandler(http.NewCrossOriginProtection().Handler(mux), maxRequestBytes)
}

// Serves says whether a request that arrived at the proxy's listener is for the API, whether directly or through the proxy.
func Serves(r *http.Request, listener net.Addr) bool {
	if !strings.HasPrefix(r.URL.Path, "/irbudget/") {
		return false
	}
	// Only these two names count. Any other could be a web page's, rebound to this address.
	address := listener.String()
	_, port, _ := net.SplitHostPort(address)
	return r.Host == address || r.Host == "localhost:"+port
}

// object is a JSON object.
type object map[string]json.RawMessage

// objectOf has the fields of one of the ledger's messages, the empty ones too.
func objectOf(message proto.Message) object {
	// The message was decoded from the wire, so it encodes.
	encoded, _ := protojson.MarshalOptions{EmitDefaultValues: true}.Marshal(message)
	var fields object
	_ = json.Unmarshal(encoded, &fields)
	return fields
}

// noInput is the body of a call that takes none.
type noInput struct{}

// endpoint makes a handler of a function from a JSON body to a JSON answer.
func endpoint[Input any](handle func(*http.Request, *Input) (object, *admit.Denial)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		input, d := readInput[Input](r.Body)
		if d != nil {
			httpproxy.WriteDenial(w, d)
			return
		}
		answer, d := handle(r, input)
		if d != nil {
			httpproxy.WriteDenial(w, d)
			return
		}
		writeObject(w, answer)
	}
}

func writeObject(w http.ResponseWriter, answer object) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(jsonline.Encode(answer)) // If this fails, the agent has gone.
}

// readInput decodes a JSON body, and refuses unknown fields. An empty body is the zero Input.
func readInput[Input any](body io.Reader) (*Input, *admit.Denial) {
	content, err := io.ReadAll(body)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, &admit.Denial{Code: denial.RequestTooLarge, Message: "a request to irbudget's API may have 1 MiB"}
	}
	input := new(Input)
	if err == nil && len(content) > 0 {
		decoder := json.NewDecoder(bytes.NewReader(content))
		decoder.DisallowUnknownFields()
		err = decoder.Decode(input)
	}
	if err != nil {
		return nil, badInput("the body is not the JSON that this call takes: " + err.Error())
	}
	return input, nil
}

func badInput(message string) *admit.Denial {
	return &admit.Denial{Code: denial.RequestUnreadable, Message: message}
}

// parseDuration reads the text of an optional field. It returns nil if there is none.
func parseDuration(field, text string) (*durationpb.Duration, *admit.Denial) {
	if text == "" {
		return nil, nil
	}
	duration, err := policy.ParseDuration(text)
	if err != nil {
		return nil, badInput(field + " " + err.Error())
	}
	return durationpb.New(duration), nil
}

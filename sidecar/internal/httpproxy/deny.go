package httpproxy

import (
	"net/http"
	"net/url"

	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/sidecar/internal/admit"
	"irbudget.dev/irbudget/sidecar/internal/jsonline"
)

const (
	grpcPermissionDenied = "7"
	grpcUnavailable      = "14"
)

// ErrorObject is a denial as agents get it in JSON.
type ErrorObject struct {
	Type string `json:"type"`
	*admit.Denial
}

// The types of an ErrorObject.
const (
	TypeDenied = "irbudget_denied"
	TypeError  = "irbudget_error"
)

type errorBody struct {
	Error ErrorObject `json:"error"`
}

// WriteDenial answers with an error status, and the denial as JSON.
func WriteDenial(w http.ResponseWriter, d *admit.Denial) {
	body := errorBody{Error: ErrorObject{Type: TypeDenied, Denial: d}}
	if d.Temporary() {
		body.Error.Type = TypeError
	}
	SetDenialHeaders(w.Header(), d)
	w.WriteHeader(statusOf(d))
	_, _ = w.Write(jsonline.Encode(body)) // If this fails, the agent has gone.
}

// SetDenialHeaders sets the headers of a denial with a JSON body. They tell SDKs not to retry what the policy has denied.
func SetDenialHeaders(header http.Header, d *admit.Denial) {
	header.Set("Content-Type", "application/json")
	header.Set("X-Content-Type-Options", "nosniff")
	if !d.Temporary() {
		header.Set("X-Should-Retry", "false")
		header.Set("Stripe-Should-Retry", "false")
	}
}

// statusOf returns a denial's HTTP status. It is never 402 or 429, because SDKs retry those.
func statusOf(d *admit.Denial) int {
	switch d.Code {
	case denial.RequestUnreadable:
		return http.StatusBadRequest
	case denial.RequestTooLarge:
		return http.StatusRequestEntityTooLarge
	case denial.NotFound:
		return http.StatusNotFound
	case denial.ToolUnreachable:
		return http.StatusBadGateway
	case denial.LedgerUnavailable, denial.TooManyCalls:
		return http.StatusServiceUnavailable
	default:
		return http.StatusForbidden
	}
}

// writeGRPCDenial answers in the headers, which are the one place where a gRPC client looks for a reason.
func writeGRPCDenial(w http.ResponseWriter, d *admit.Denial) {
	status := grpcPermissionDenied
	if d.Temporary() {
		status = grpcUnavailable
	}
	w.Header().Set("Content-Type", "application/grpc")
	w.Header().Set("Grpc-Status", status)
	w.Header().Set("Grpc-Message", url.PathEscape(d.Text()))
}

// Package httpproxy governs HTTP requests, gRPC and WebSocket handshakes among them. It reads a request, has it classified and
// admitted, forwards it, and judges the reply. A protocol that travels in HTTP requests joins in as a Layer.
package httpproxy

import (
	"net/http"
	"sync/atomic"
	"time"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/sidecar/internal/admit"
	"irbudget.dev/irbudget/sidecar/internal/catalog"
)

const (
	// bodyTimeout bounds the wait for a body that must be read before it is forwarded.
	bodyTimeout = time.Minute
	// maxBufferedBytes bounds the memory of all such bodies together. A body of up to smallBodyBytes is read regardless.
	maxBufferedBytes = 32 << 20
	smallBodyBytes   = 16 << 10
)

// Handler serves one agent's HTTP requests. Set its fields before the first request.
type Handler struct {
	Classifier  *catalog.Classifier
	Gate        *admit.Gate
	Credentials Credentials
	// Layers are offered each request in order. A request that none takes is plain HTTP.
	Layers []Layer

	// bufferedBytes counts the memory of the bodies that had to be read.
	bufferedBytes atomic.Int64
}

// Serve answers one request, with the tool's reply or with a denial. origin is where the request's connection was going.
func (h *Handler) Serve(w http.ResponseWriter, r *http.Request, origin classify.Origin, forwarder *Forwarder) {
	call := &Call{}
	defer h.releaseMemory(call)
	h.read(w, r, origin, call)
	exchange := h.exchangeFor(call)

	decision := h.Gate.Admit(exchange.Admission())
	if decision.Status == admit.Denied {
		exchange.Deny(w, decision.Denial)
		return
	}

	exchange.Begin(decision.Reservation)
	defer exchange.End()
	h.Credentials.add(call)
	failure := forwarder.forward(w, r, call, exchange)
	if failure != nil {
		exchange.Deny(w, failure)
	}
}

// read fills in call from the request, and classifies it.
func (h *Handler) read(w http.ResponseWriter, r *http.Request, origin classify.Origin, call *Call) {
	call.payment = takePayment(r.Header)
	call.traceparent = r.Header.Get("Traceparent")
	req, refusal := classify.Read(r, origin)
	req.Secret = func(credential *v1alpha1.Credential) string { return h.Credentials.value(req, credential) }
	req.Body.Claim = func(n int) bool { return h.claimMemory(call, n) }
	call.Request = req
	if refusal != nil {
		call.Verdict.Refusal = refusal
		return
	}

	if r.ContentLength != 0 {
		// The errors are ignored, because every real connection supports deadlines.
		conn := http.NewResponseController(w)
		_ = conn.SetReadDeadline(time.Now().Add(bodyTimeout))
		defer func() { _ = conn.SetReadDeadline(time.Time{}) }()
	}
	call.Verdict = h.Classifier.Classify(req)
}

func (h *Handler) exchangeFor(call *Call) Exchange {
	for _, layer := range h.Layers {
		if exchange, ok := layer.Take(call); ok {
			return exchange
		}
	}
	return call
}

// claimMemory counts n more bytes of a call's body, and says whether they may be kept in memory.
func (h *Handler) claimMemory(call *Call, n int) bool {
	call.bufferedBytes += int64(n)
	total := h.bufferedBytes.Add(int64(n))
	return total <= maxBufferedBytes || call.bufferedBytes <= smallBodyBytes
}

func (h *Handler) releaseMemory(call *Call) {
	h.bufferedBytes.Add(-call.bufferedBytes)
}

package httpproxy

import (
	"net/http"
	"strings"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/sidecar/internal/admit"
)

// The headers by which an agent says how a call is to be paid.
const (
	HoldHeader       = "Irbudget-Hold"
	CapabilityHeader = "Irbudget-Capability"
)

// Layer is a protocol that travels in HTTP requests, as MCP does.
type Layer interface {
	// Take returns the exchange for a classified request, if the request is of this protocol.
	Take(call *Call) (Exchange, bool)
}

// Exchange follows one request from its verdict to its outcome. *Call is the Exchange of plain HTTP. A Layer's Exchange
// embeds that, and overrides the steps in which its protocol differs.
type Exchange interface {
	// Admission returns what the gate is asked to admit.
	Admission() admit.Call
	// Deny answers the agent in place of the tool.
	Deny(w http.ResponseWriter, denial *admit.Denial)
	// Begin runs when the request has been admitted, before it is sent. The reservation may be nil.
	Begin(reservation *admit.Reservation)
	// Tracked says whether the outcome matters. If it does not, Inspect is not called.
	Tracked() bool
	// Inspect sees the reply before the agent does, and must leave its body readable.
	Inspect(resp *http.Response)
	// NotSent runs if the tool could not be reached.
	NotSent()
	// End runs after every Begin, once the agent has all of the reply that it will get.
	End()
}

// Call is one classified HTTP request.
type Call struct {
	Request *classify.Request
	Verdict classify.Verdict
	// Reservation is set by Begin. It stays nil if the ledger need not hear of the call.
	Reservation *admit.Reservation

	payment     admit.Payment
	traceparent string
	// bufferedBytes is how much of the body has been read into memory.
	bufferedBytes int64
}

// takePayment reads irbudget's own headers and removes them, because no tool must see them.
func takePayment(header http.Header) admit.Payment {
	payment := admit.Payment{Hold: header.Get(HoldHeader), Capability: header.Get(CapabilityHeader)}
	delete(header, HoldHeader)
	delete(header, CapabilityHeader)
	return payment
}

// TargetOf describes a request for the report of its refusal.
func TargetOf(req *classify.Request) admit.Target {
	return admit.Target{Host: req.Host.String(), Method: admit.Clip(req.Method), Path: req.Path.Pattern()}
}

// Target implements admit.Subject.
func (c *Call) Target() admit.Target {
	return TargetOf(c.Request)
}

// Admission implements Exchange.
func (c *Call) Admission() admit.Call {
	return admit.Call{Verdict: &c.Verdict, Subject: c, Payment: c.payment, Traceparent: c.traceparent}
}

// Deny implements Exchange.
func (c *Call) Deny(w http.ResponseWriter, denial *admit.Denial) {
	if c.Request.Carries == v1alpha1.CarriedGRPC {
		writeGRPCDenial(w, denial)
		return
	}
	WriteDenial(w, denial)
}

// Begin implements Exchange.
func (c *Call) Begin(reservation *admit.Reservation) {
	c.Reservation = reservation
}

// Tracked implements Exchange.
func (c *Call) Tracked() bool {
	return c.Reservation != nil
}

// Inspect ends the reservation as the reply's status says, and its body too if a class reads that.
func (c *Call) Inspect(resp *http.Response) {
	if c.Reservation == nil {
		return
	}
	reply := classify.Reply{Status: resp.StatusCode, Header: resp.Header}
	// A gRPC call's status comes last, if the call ever ends, so its 200 is no proof of success.
	reply.Failed = c.Request.Carries == v1alpha1.CarriedGRPC
	isJSON := strings.Contains(resp.Header.Get("Content-Type"), "json")
	if c.Verdict.ReadsReply() && isJSON && resp.StatusCode != http.StatusSwitchingProtocols {
		reply.Body = PeekBody(resp)
	}
	c.Reservation.End(c.Verdict.Judge(reply))
}

// NotSent releases the charge.
func (c *Call) NotSent() {
	c.Reservation.EndAs(classify.NoEffect)
}

// End lets the charge stand if nothing has ended the reservation yet.
func (c *Call) End() {
	c.Reservation.EndAs(classify.Unknown)
}

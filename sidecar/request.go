package sidecar

import (
	"net/http"
	"slices"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
)

const (
	// bodyTimeout bounds the wait for a body that must be read before forwarding.
	bodyTimeout = time.Minute
	// maxHeldBytes bounds all such bodies together, but never turns a small one away.
	maxHeldBytes   = 32 << 20
	smallBodyBytes = 16 << 10
)

var noClasses = classify.Refusal{Code: denial.LedgerUnavailable, Message: "the sidecar has not yet received the effect classes from the ledger"}

func (p *Proxy) handle(w http.ResponseWriter, r *http.Request) {
	conn := connectionOf(r)
	if r.Method == http.MethodConnect {
		p.connect(w, r, conn)
		return
	}
	if isForAPI(r, conn) {
		p.api.ServeHTTP(w, r)
		return
	}
	var verdict classify.Verdict
	means := takePayment(r.Header)
	req, refusal := classify.Read(r, conn.origin)
	req.Secret = func(credential *v1alpha1.Credential) string { return p.secret(req, credential) }
	defer p.limitMemory(&req.Body)()
	if classes := p.config.Classes.current.Load(); refusal != nil {
		verdict.Refusal = refusal
	} else if !classes.loaded {
		verdict.Refusal = &noClasses
	} else {
		verdict = p.classifyInTime(w, r, classes.Classifier, req)
	}
	var legacy *legacySession
	if verdict.RPC != nil {
		legacy = p.legacy.find(req)
	}
	held, why := p.admit(req.Host, &verdict, means, func() *ledgerv1.Refusal { return describe(req, verdict.RPC) })
	if why == nil {
		x := p.begin(req, &verdict, held, legacy)
		defer x.end()
		if secret := p.secret(req, verdict.Credential); secret != "" && verdict.Refusal == nil {
			req.Header.Set(verdict.Credential.Header, secret)
		}
		why = p.forwarderFor(conn).forward(w, r, x)
	}
	switch {
	case why == nil:
	case legacy != nil && verdict.RPC.HasCall() && expectsResponse(verdict.RPC) && why.status() < http.StatusInternalServerError:
		// Such a client reads results only from its stream. If that has closed, it has gone.
		_ = legacy.relay.insert(slices.Concat([]byte("event: message\ndata: "), rpcDenial(verdict.RPC, why), []byte("\n")))
		w.WriteHeader(http.StatusAccepted)
	case req.Carries == v1alpha1.CarriedGRPC:
		denyGRPC(w, why)
	default:
		deny(w, verdict.RPC, why)
	}
}

// expectsResponse is false for notifications, whose denial can only be an HTTP error.
func expectsResponse(rpc *classify.RPC) bool {
	return slices.ContainsFunc(rpc.Messages, func(m classify.Message) bool { return m.ID != nil })
}

// limitMemory returns the function that gives back what the body has claimed.
func (p *Proxy) limitMemory(body *classify.Body) (release func()) {
	var claimed int64
	body.Claim = func(n int) bool {
		claimed += int64(n)
		return p.bodyBytes.Add(int64(n)) <= maxHeldBytes || claimed <= smallBodyBytes
	}
	return func() { p.bodyBytes.Add(-claimed) }
}

func (p *Proxy) classifyInTime(w http.ResponseWriter, r *http.Request, classifier *classify.Classifier, req *classify.Request) classify.Verdict {
	if r.ContentLength != 0 {
		// Every real connection supports deadlines.
		conn := http.NewResponseController(w)
		_ = conn.SetReadDeadline(time.Now().Add(bodyTimeout))
		defer func() { _ = conn.SetReadDeadline(time.Time{}) }()
	}
	return classifier.Classify(req, p.knowledge)
}

// admit returns the reason not to go ahead, or else a reservation to settle,
// which may be nil. A denial by the ledger holds even when observing, because
// the ledger knows whether the namespace still does.
func (p *Proxy) admit(host policy.Host, verdict *classify.Verdict, means payment, what func() *ledgerv1.Refusal) (held *reservation, why *problem) {
	if held = p.conversations.resume(host, verdict); held != nil {
		return held, nil
	} else if verdict.Refusal != nil {
		why = refused(verdict.Refusal)
	} else if held, why = p.cashier.reserve(verdict, means); why == nil {
		return held, nil
	}
	// The message may quote the request, so it goes only to the agent.
	record := what()
	record.Code, record.Class, record.Forwarded = why.Code, why.Class, p.config.Observe && !why.journaled
	p.reporter.add(record, !why.journaled)
	if record.Forwarded {
		return nil, nil
	}
	return nil, why
}

func describe(req *classify.Request, rpc *classify.RPC) *ledgerv1.Refusal {
	record := &ledgerv1.Refusal{Host: req.Host.String(), Method: clip(req.Method), Path: req.Path.Pattern()}
	if !rpc.HasCall() {
		return record
	}
	call := rpc.Refused
	if call == nil || !call.IsCall {
		call = &rpc.Messages[slices.IndexFunc(rpc.Messages, func(m classify.Message) bool { return m.IsCall })]
	}
	if call.Tool != "" {
		record.Tool = clip(call.Tool)
	} else {
		record.Method = classify.ReportedMethodPrefix + clip(call.Method)
	}
	return record
}

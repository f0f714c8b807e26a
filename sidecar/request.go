package sidecar

import (
	"net/http"
	"time"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
)

// bodyTimeout bounds the wait for a body that must be read before forwarding.
const bodyTimeout = time.Minute

var noClasses = classify.Refusal{Code: denial.LedgerUnavailable, Message: "the sidecar has not yet received the effect classes from the ledger"}

func (p *Proxy) handle(w http.ResponseWriter, r *http.Request) {
	conn := connectionOf(r)
	if r.Method == http.MethodConnect {
		p.connect(w, r, conn)
		return
	}
	var verdict classify.Verdict
	req, refusal := classify.Read(r, conn.origin)
	if classes := p.config.Classes.current.Load(); refusal != nil {
		verdict.Refusal = refusal
	} else if !classes.loaded {
		verdict.Refusal = &noClasses
	} else {
		verdict = classifyInTime(w, r, classes.Classifier, req)
	}
	held, why := p.admit(&verdict, func() *ledgerv1.Refusal { return describe(req, verdict.RPC) })
	if why == nil {
		defer held.settle(unknown)
		if verdict.Refusal == nil {
			p.addCredential(req, verdict.Credential)
		}
		why = p.forwarderFor(conn).forward(w, r, req, held)
	}
	if why != nil {
		deny(w, verdict.RPC, why)
	}
}

func classifyInTime(w http.ResponseWriter, r *http.Request, classifier *classify.Classifier, req *classify.Request) classify.Verdict {
	if r.ContentLength != 0 {
		// Every real connection supports deadlines.
		conn := http.NewResponseController(w)
		_ = conn.SetReadDeadline(time.Now().Add(bodyTimeout))
		defer func() { _ = conn.SetReadDeadline(time.Time{}) }()
	}
	return classifier.Classify(req)
}

// admit returns the reason not to go ahead, or else a reservation to settle,
// which may be nil. A denial by the ledger holds even when observing, because
// the ledger knows whether the namespace still does.
func (p *Proxy) admit(verdict *classify.Verdict, what func() *ledgerv1.Refusal) (held *reservation, why *problem) {
	if verdict.Refusal != nil {
		why = refused(verdict.Refusal)
	} else if held, why = p.cashier.reserve(verdict); why == nil {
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
	for i := 0; rpc != nil && i < len(rpc.Messages) && record.Tool == ""; i++ {
		record.Tool = clip(rpc.Messages[i].Tool)
	}
	return record
}

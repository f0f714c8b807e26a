// Package sidecar is the proxy between one agent and its tools. It classifies
// each request, and forwards a charged one only once the ledger has durably
// reserved its price.
package sidecar

import (
	"context"
	"net/http"
	"time"

	"github.com/go-logr/logr"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/ledger/v1/ledgerv1connect"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/denial"
)

// bodyTimeout bounds the wait for a body that must be read before forwarding.
const bodyTimeout = time.Minute

// Config is what a Proxy needs.
type Config struct {
	Agent   *ledgerv1.Agent
	Ledger  ledgerv1connect.LedgerServiceClient
	Classes *Classes
	// Forbidden lists, as host:port, the addresses that no class can open to the
	// agent: the sidecar's own listeners, the admin address and the ledger.
	Forbidden []string
	Log       logr.Logger
}

// Proxy is an HTTP proxy for one agent.
type Proxy struct {
	classes   *Classes
	cashier   *cashier
	forwarder *forwarder
	log       logr.Logger
}

// New returns a Proxy. Call Drain after its last request.
func New(config Config) *Proxy {
	return &Proxy{
		classes:   config.Classes,
		cashier:   newCashier(config.Ledger, config.Agent, config.Log),
		forwarder: newForwarder(config.Forbidden),
		log:       config.Log,
	}
}

// Drain waits until the ledger has heard the outcome of every call, or ctx ends.
func (p *Proxy) Drain(ctx context.Context) error {
	defer p.forwarder.close()
	return p.cashier.drain(ctx)
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodConnect {
		p.deny(w, nil, &problem{Code: denial.ProtocolUnsupported, Message: "a tunnel cannot be priced; send the request itself to the proxy"})
		return
	}
	classifier := p.classes.current.Load()
	if classifier == nil {
		p.deny(w, nil, &problem{Code: denial.LedgerUnavailable, Message: "the sidecar has not yet received the effect classes from the ledger"})
		return
	}
	req, refusal := classify.Read(r)
	if refusal != nil {
		p.deny(w, nil, refused(refusal))
		return
	}
	verdict := classifyInTime(w, r, classifier, req)
	if verdict.Refusal != nil {
		p.deny(w, verdict.RPC, refused(verdict.Refusal))
		return
	}
	var held *reservation
	if len(verdict.Effects) > 0 {
		var why *problem
		if held, why = p.cashier.reserve(&verdict); why != nil {
			p.deny(w, verdict.RPC, why)
			return
		}
		defer held.settle(unknown)
	}
	if why := p.forwarder.forward(w, r, req, held); why != nil {
		p.deny(w, verdict.RPC, why)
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

package sidecar

import (
	"crypto/rand"
	"encoding/json"
	"net/http"
	"strings"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/internal/classify"
	"irbudget.dev/irbudget/internal/policy"
)

// plannedCall describes an HTTP request, or an MCP tool call.
type plannedCall struct {
	Method  string            `json:"method"`
	URL     string            `json:"url"`
	Headers map[string]string `json:"headers"`
	// Body is JSON, or a string that holds the body itself.
	Body json.RawMessage `json:"body"`

	Tool      string          `json:"tool"`
	Arguments json.RawMessage `json:"arguments"`
	Host      string          `json:"host"`
}

func (p *Proxy) classifyPlanned(call *plannedCall) (classify.Verdict, *problem) {
	req, why := call.request()
	classes := p.config.Classes.current.Load()
	if why != nil {
		return classify.Verdict{}, why
	} else if !classes.loaded {
		return classify.Verdict{}, refused(&noClasses)
	}
	return classes.Classify(req, p.knowledge), nil
}

func (c *plannedCall) request() (*classify.Request, *problem) {
	if (c.URL == "") == (c.Tool == "") {
		return nil, badInput("give url, with method, headers and body; or tool, with arguments and host")
	}
	if c.Tool != "" {
		host, err := policy.ParseHost(c.Host)
		if c.Host != "" && err != nil {
			return nil, badInput("host " + err.Error())
		}
		if c.Arguments == nil {
			c.Arguments = []byte("{}")
		}
		return classify.ToolCall(host, c.Tool, c.Arguments), nil
	}
	body, contentType := string(c.Body), "application/json"
	if json.Unmarshal(c.Body, &body) == nil && !json.Valid([]byte(body)) {
		contentType = "application/x-www-form-urlencoded"
	}
	if c.Method == "" && c.Body != nil {
		c.Method = http.MethodPost
	}
	r, err := http.NewRequest(c.Method, c.URL, strings.NewReader(body))
	if err != nil {
		return nil, badInput(err.Error())
	}
	r.Header.Set("Content-Type", contentType)
	for name, value := range c.Headers {
		r.Header.Set(name, value)
	}
	req, refusal := classify.Read(r, classify.Origin{})
	if refusal != nil {
		return nil, refused(refusal)
	}
	return req, nil
}

func (p *Proxy) headroom(*http.Request, *struct{}) (answer, *problem) {
	resp, why := ask(p, p.config.Ledger.Preview, &ledgerv1.PreviewRequest{Agent: p.config.Agent})
	if why != nil {
		return nil, why
	}
	out := newAnswer(resp.Quote)
	delete(out, "pricings")
	return out, nil
}

func (p *Proxy) quote(_ *http.Request, call *plannedCall) (answer, *problem) {
	verdict, why := p.classifyPlanned(call)
	decision := &ledgerv1.ReserveResponse{Admitted: verdict.Refusal == nil}
	if why != nil {
		return nil, why
	} else if r := verdict.Refusal; r != nil {
		decision.Denial = &ledgerv1.Denial{Code: r.Code, Message: r.Message, Unit: r.Unit}
	} else if len(verdict.Effects) > 0 {
		resp, why := ask(p, p.config.Ledger.Preview, &ledgerv1.PreviewRequest{Agent: p.config.Agent, Effects: verdict.Effects})
		if why != nil {
			return nil, why
		}
		decision = resp.Quote.Decision
	}
	return decided(decision), nil
}

// decided leaves out what matters only between sidecar and ledger.
func decided(decision *ledgerv1.ReserveResponse) answer {
	out := newAnswer(decision)
	for _, internal := range []string{"repeat", "unreserved", "retried"} {
		delete(out, internal)
	}
	return out
}

type holdInput struct {
	plannedCall
	TTL string `json:"ttl"`
}

func (p *Proxy) hold(_ *http.Request, in *holdInput) (answer, *problem) {
	ttl, why := duration("ttl", in.TTL)
	if why != nil {
		return nil, why
	}
	verdict, why := p.classifyPlanned(&in.plannedCall)
	switch {
	case why != nil:
		return nil, why
	case verdict.Refusal != nil:
		return nil, refused(verdict.Refusal)
	case len(verdict.Effects) == 0:
		return nil, badInput("the call is free, so there is nothing to hold")
	}
	id := rand.Text()
	resp, why := ask(p, p.config.Ledger.Hold, &ledgerv1.HoldRequest{Id: id, Agent: p.config.Agent, Effects: verdict.Effects, Ttl: ttl})
	if why != nil {
		return nil, why
	} else if !resp.Decision.Admitted {
		return nil, denied(resp.Decision.Denial)
	}
	out := answer{"charges": newAnswer(resp.Decision)["charges"], "expiresAt": newAnswer(resp)["expiresAt"]}
	return out.with("id", id), nil
}

func (p *Proxy) release(r *http.Request, _ *struct{}) (answer, *problem) {
	_, why := ask(p, p.config.Ledger.Release, &ledgerv1.ReleaseRequest{Id: clip(r.PathValue("id")), Agent: p.config.Agent})
	return answer{}, why
}

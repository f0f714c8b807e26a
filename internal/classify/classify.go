// Package classify reads a request into one canonical form, finds its effect
// classes, works out what it puts at stake, and judges the tool's reply. It takes
// no label, price or identity from the agent.
package classify

import (
	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/expr"
	"irbudget.dev/irbudget/internal/policy"
)

// Lookup answers the questions that classification cannot answer from the request and the classes alone.
type Lookup interface {
	// HasReceipt says whether the ledger knows this receipt.
	HasReceipt(*ledgerv1.ReceiptName) (bool, error)
	// ToolChanged says whether tools/list has shown a tool to differ from this pin.
	ToolChanged(class, host, tool, pin string) bool
}

// Verdict is the result of classifying a request. With neither a Refusal nor Effects, the request is free.
type Verdict struct {
	Refusal *Refusal
	Effects []*ledgerv1.Effect
	// Classes are those that Effects names.
	Classes []*policy.Class
	// Matches are all that applied, the free ones too.
	Matches []*policy.Match
	// Retry is set if the tool runs the call only once, however often it is sent.
	Retry *ledgerv1.Retry
	// Credential is that of the first class that matched and has one, or nil.
	Credential *v1alpha1.Credential
	// RPC is nil unless the request was read as JSON-RPC.
	RPC *RPC
	// MCP says that the request went to one of an MCP class's paths, or calls a tool or a method that a class names.
	MCP bool

	replyChecks []replyCheck
}

// call is the classification of one request. It parses each part at most once,
// and only when something could read it.
type call struct {
	req     *Request
	lookup  Lookup
	reader  expr.Reader
	verdict Verdict
	*view

	// document is the parsed body. If it could not be parsed, bodyRefusal says why.
	document    expr.Value
	bodyRefusal *Refusal
	// hasParseSlot says that the call has taken one of parseSlots, which it must give back.
	hasParseSlot   bool
	query, headers *expr.Object
}

// Classify finds a request's classes and values. It reads only as much of the body as those classes need.
func (c *Classifier) Classify(req *Request, lookup Lookup) Verdict {
	call := &call{req: req, lookup: lookup}
	defer func() {
		if call.hasParseSlot {
			<-parseSlots
		}
	}()
	call.view = c.forHost(req.Host)
	call.verdict.Refusal = call.classify()
	if call.verdict.Refusal == nil {
		call.verdict.Retry = call.retry()
	}
	if call.reader.Doubt != nil {
		call.verdict.Refusal = unreadable("%v", call.reader.Doubt)
	}
	return call.verdict
}

func (c *call) classify() *Refusal {
	if c.invalid != nil {
		return notReady(c.invalid)
	}
	rpc, refusal := c.readRPC()
	c.verdict.RPC = rpc
	if refusal != nil {
		return refusal
	}
	// Whatever the body holds, the request as a whole may match over HTTP.
	whole, refusal := c.matchHTTP()
	if refusal != nil {
		return refusal
	}
	messages := []Message{{protocol: c.isTransport()}}
	if c.verdict.RPC != nil {
		messages = c.verdict.RPC.Messages
	}
	for i := range messages {
		if refusal := c.classifyMessage(&messages[i], whole); refusal != nil {
			if c.verdict.RPC != nil {
				c.verdict.RPC.Refused = &messages[i]
			}
			return refusal
		}
		messages[i].object = nil
	}
	return nil
}

// classifyMessage adds the effect of one message. whole is what the request matched over HTTP.
func (c *call) classifyMessage(message *Message, whole finding) *Refusal {
	found, refusal := c.matchMessage(message)
	if refusal != nil {
		return refusal
	}
	found.valuations = append(found.valuations, whole.valuations...)
	matched := found.changed == nil && (found.matched || whole.matched)
	if !matched && message.wellFormed && c.onMCPPath() {
		// The method is not MCP's own, so a fallback class pays for it or it is denied.
		message.IsCall = true
	}
	if !matched && found.changed == nil {
		matched, refusal = c.undoesKnownEffect()
	}
	if !matched && refusal == nil {
		refusal = c.fallBack(message, &found)
	}
	if refusal != nil {
		return refusal
	}
	c.addEffect(found.valuations)
	return nil
}

func (c *call) addEffect(valuations []*ledgerv1.Valuation) {
	if len(valuations) > 0 {
		c.verdict.Effects = append(c.verdict.Effects, &ledgerv1.Effect{Valuations: valuations})
	}
}

func notReady(class *policy.Class) *Refusal {
	r := refuse(denial.ClassNotReady, "the EffectClass %s covers this host and is invalid: %v", class.Name, class.Faults[0])
	r.Class = class.Name
	return r
}

// finding gathers the matches of one effect. Free ones add no valuation.
type finding struct {
	matched    bool
	valuations []*ledgerv1.Valuation
	// changed is a class whose pin no longer matches the tool's definition, or nil.
	changed *policy.Class
}

// fallBack charges a call that no class matches to every fallback class of its host. Without one, the call is refused.
func (c *call) fallBack(message *Message, found *finding) *Refusal {
	// A fallback pays for one request, and a WebSocket could carry any number.
	if len(c.fallbacks) == 0 || c.req.Carries == v1alpha1.CarriedWebSocket {
		return c.unmatched(message, found)
	}
	for _, class := range c.fallbacks {
		if len(class.Faults) > 0 {
			return notReady(class)
		}
		v := &ledgerv1.Valuation{Class: class.Name, Fallback: true}
		for _, charge := range class.Charges {
			v.Values = append(v.Values, &ledgerv1.Quantity{Unit: charge.Unit, Amount: charge.MaxValue.String()})
		}
		found.valuations = append(found.valuations, v)
		c.useCredential(class)
		c.addChargedClass(class)
	}
	return nil
}

// unmatched explains why no class takes a call, and what an operator can do about it.
func (c *call) unmatched(message *Message, found *finding) *Refusal {
	req := c.req
	switch {
	case found.changed != nil:
		r := refuse(denial.ToolChanged,
			"the MCP tool %.100q is not as the EffectClass %s pinned it; an operator must review it and update the pin",
			message.Tool, found.changed.Name)
		r.Class = found.changed.Name
		return r
	case len(c.verdict.replyChecks) > 0 && c.verdict.replyChecks[0].match.Undoes:
		undo := c.verdict.replyChecks[0]
		return refuse(denial.Unclassified,
			"this would undo the %s receipt %q, but the ledger has none by that id for this host and credential, "+
				"and no other EffectClass matches the call",
			undo.receipt.Class, undo.receipt.Id)
	case req.Carries != "":
		return refuse(denial.ProtocolUnsupported,
			"no EffectClass allows %s at %s%.200s; an operator can add allow: [%[1]s] to an http match",
			req.Carries, req.Host, req.Path.Escaped)
	case message.Tool != "":
		return refuse(denial.Unclassified,
			"no EffectClass matches the MCP tool %.100q; "+
				"an operator can add one with mcp: {hosts: [%q], paths: [%.200q], tools: [%.100[1]q]}, ReadOnly if the tool changes nothing",
			message.Tool, c.mcpHost(req.Host), req.Path.Escaped)
	case message.IsCall:
		return c.unclassifiedMethod(message.Method)
	default:
		return refuse(denial.Unclassified,
			"no EffectClass matches %.20s %s%.200s; "+
				"an operator can add one with http: {hosts: [%q], methods: [%.20[1]s], path: %.200[3]q}, ReadOnly if the call changes nothing",
			req.Method, req.Host, req.Path.Escaped, req.Host.Name)
	}
}

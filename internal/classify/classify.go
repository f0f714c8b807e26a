// Package classify reads a request into one canonical form, finds its effect
// classes, and works out what it puts at stake. It takes no label, price or
// identity from the agent.
package classify

import (
	"net/http"
	"slices"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/policy"
)

// Classifier indexes a registry by host. It is safe for concurrent use.
type Classifier struct {
	byHost map[string][]hostMatch
	tcp    []policy.HostPattern
}

type hostMatch struct {
	pattern policy.HostPattern
	match   *policy.Match
}

// New indexes classes.
func New(classes []*policy.Class) *Classifier {
	c := &Classifier{byHost: map[string][]hostMatch{}}
	for _, class := range classes {
		for _, m := range class.Matches {
			for _, pattern := range m.Hosts {
				c.byHost[pattern.Name] = append(c.byHost[pattern.Name], hostMatch{pattern, m})
				if m.Protocol == policy.TCP && !slices.Contains(c.tcp, pattern) {
					c.tcp = append(c.tcp, pattern)
				}
			}
		}
	}
	return c
}

// forHost returns the matches with the most specific pattern for host, so that
// a broad free class cannot take a call that a host's own classes leave out. It
// also returns the fallback classes with any pattern for it.
func (c *Classifier) forHost(host policy.Host) (matches []*policy.Match, fallbacks []*policy.Class) {
	for name := range host.PatternNames {
		mostSpecific := len(matches) == 0
		for _, entry := range c.byHost[name] {
			if !entry.pattern.AllowsPort(host.Port) {
				continue
			}
			// A match's patterns are adjacent.
			if mostSpecific && (len(matches) == 0 || matches[len(matches)-1] != entry.match) {
				matches = append(matches, entry.match)
			}
			if class := entry.match.Class; class.Fallback && !slices.Contains(fallbacks, class) {
				fallbacks = append(fallbacks, class)
			}
		}
	}
	return matches, fallbacks
}

// Verdict is what a request is. Without a Refusal or Effects, it is free.
type Verdict struct {
	Refusal *Refusal
	Effects []*ledgerv1.Effect
	// Classes are those that Effects names.
	Classes []*policy.Class
	// Credential is that of the first class that matched and has one, or nil.
	Credential *v1alpha1.Credential
	// RPC is nil unless the request was read as JSON-RPC.
	RPC *RPC
}

// Classify reads as much of the request's body as its classes need.
func (c *Classifier) Classify(req *Request) Verdict {
	call := &call{req: req}
	call.verdict.Refusal = call.classify(c.forHost(req.Host))
	if call.reader.Doubt != nil {
		call.verdict.Refusal = unreadable("%v", call.reader.Doubt)
	}
	return call.verdict
}

func (c *call) classify(matches []*policy.Match, fallbacks []*policy.Class) (refusal *Refusal) {
	for _, m := range matches {
		if len(m.Class.Faults) > 0 {
			return notReady(m.Class)
		}
	}
	if c.verdict.RPC, refusal = c.readRPC(matches); refusal != nil {
		return refusal
	}
	// Whatever the body holds, the request as a whole may match over HTTP.
	whole, refusal := c.matchHTTP(matches)
	if refusal != nil {
		return refusal
	}
	messages := []Message{{protocol: c.isTransport()}}
	if c.verdict.RPC != nil {
		messages = c.verdict.RPC.Messages
	}
	for _, message := range messages {
		found, refusal := c.matchMessage(matches, message)
		if refusal != nil {
			return refusal
		}
		found.valuations = append(found.valuations, whole.valuations...)
		if !found.matched && !whole.matched {
			if found.valuations, refusal = c.fallBack(fallbacks, message); refusal != nil {
				return refusal
			}
		}
		c.addEffect(found.valuations)
	}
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
}

func (c *call) matchHTTP(matches []*policy.Match) (found finding, _ *Refusal) {
	path := c.req.Path
	for _, m := range matches {
		if !carries(m, c.req.Scheme == "https") && m.Protocol != policy.HTTP || m.OnlyNamesHosts() || !matchesMethod(m, c.req.Method) {
			continue
		}
		// Some routers ignore case, so a charged class does too.
		pattern, anyCase := m.Paths[0], !m.Class.Free
		onPath := pattern.Matches(path.segments, anyCase)
		if path.loose != nil && pattern.Matches(path.loose, anyCase) != onPath {
			if !m.Class.Free {
				return found, unreadable("servers split the path %.200q differently, and only one reading is the EffectClass %s", path.Escaped, m.Class.Name)
			}
			onPath = false
		}
		if onPath {
			if refusal := c.apply(m, nil, &found); refusal != nil {
				return found, refusal
			}
		}
	}
	return found, nil
}

func matchesMethod(m *policy.Match, method string) bool {
	// Servers answer HEAD by running the handler of GET.
	return len(m.Methods) == 0 || slices.Contains(m.Methods, method) ||
		method == http.MethodHead && !m.Class.Free && slices.Contains(m.Methods, http.MethodGet)
}

func (c *call) matchMessage(matches []*policy.Match, message Message) (found finding, _ *Refusal) {
	for _, m := range matches {
		switch {
		case m.Protocol != policy.MCP:
		case message.protocol && c.onPath(m):
			found.matched = true
			c.matched(m.Class)
		case message.Tool != "" && c.matchesTool(m, message.Tool):
			if refusal := c.apply(m, message.arguments, &found); refusal != nil {
				return found, refusal
			}
		}
	}
	return found, nil
}

func (c *call) fallBack(fallbacks []*policy.Class, message Message) (valuations []*ledgerv1.Valuation, _ *Refusal) {
	for _, class := range fallbacks {
		if len(class.Faults) > 0 {
			return nil, notReady(class)
		}
		v := &ledgerv1.Valuation{Class: class.Name, Fallback: true}
		for _, charge := range class.Charges {
			v.Values = append(v.Values, &ledgerv1.Quantity{Unit: charge.Unit, Amount: charge.MaxValue.String()})
		}
		valuations = append(valuations, v)
		c.matched(class)
		c.charged(class)
	}
	switch req := c.req; {
	case len(valuations) > 0:
		return valuations, nil
	case message.Tool != "":
		return nil, refuse(denial.Unclassified, "no EffectClass matches the MCP tool %.100q at %s; an operator can add one with mcp: {hosts: [%q], paths: [%.200q], tools: [%.100[1]q]}, ReadOnly if the tool changes nothing",
			message.Tool, req.Host, req.Host.Name, req.Path.Escaped)
	default:
		return nil, refuse(denial.Unclassified, "no EffectClass matches %.20s %s%.200s; an operator can add one with http: {hosts: [%q], methods: [%.20[1]s], path: %.200[3]q}, ReadOnly if the call changes nothing",
			req.Method, req.Host, req.Path.Escaped, req.Host.Name)
	}
}

package classify

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/expr"
	"irbudget.dev/irbudget/internal/policy"
)

// protocolMethods are the methods of MCP itself, other than tools/call, in the revisions from 2024-11-05 to 2026-07-28 and in
// the official extensions. They are free on an MCP path unless a class names them. Any other method could do anything.
var protocolMethods = map[string]bool{
	// Requests of a client.
	"initialize":               true,
	"server/discover":          true,
	"ping":                     true,
	"tools/list":               true,
	"prompts/list":             true,
	"prompts/get":              true,
	"resources/list":           true,
	"resources/templates/list": true,
	"resources/read":           true,
	"resources/subscribe":      true,
	"resources/unsubscribe":    true,
	"subscriptions/listen":     true,
	"completion/complete":      true,
	"logging/setLevel":         true,

	// Requests of a server.
	"roots/list":             true,
	"sampling/createMessage": true,
	"elicitation/create":     true,

	// Notifications of either side.
	"notifications/initialized":                true,
	"notifications/cancelled":                  true,
	"notifications/progress":                   true,
	"notifications/message":                    true,
	"notifications/roots/list_changed":         true,
	"notifications/tools/list_changed":         true,
	"notifications/prompts/list_changed":       true,
	"notifications/resources/list_changed":     true,
	"notifications/resources/updated":          true,
	"notifications/elicitation/complete":       true,
	"notifications/subscriptions/acknowledged": true,

	// Tasks, which are part of 2025-11-25 and an extension since.
	"tasks/get":                  true,
	"tasks/result":               true,
	"tasks/list":                 true,
	"tasks/update":               true,
	"tasks/cancel":               true,
	"notifications/tasks":        true,
	"notifications/tasks/status": true,

	// The skills extension.
	"skills/list":              true,
	"skills/get":               true,
	"resources/directory/read": true,
}

// mirroredParams gives the parameter that the header Mcp-Name repeats, for the methods other than tools/call that have one.
var mirroredParams = map[string]string{"resources/read": "uri", "prompts/get": "name"}

// matchesRPCMethod says whether m names the method of a message that is not a tools/call. As with tools, a charged match
// applies on any path and in any case, and a free one only as it is written.
func (c *call) matchesRPCMethod(m *policy.Match, message *Message) bool {
	if message.Method == "" || message.Tool != "" || len(m.Methods) == 0 {
		return false
	}
	takenByWildcard := slices.Contains(m.Methods, "*") && !protocolMethods[message.Method]
	if !costs(m) {
		return message.wellFormed && c.onPath(m) && (takenByWildcard || slices.Contains(m.Methods, message.Method))
	}
	// On the host's other paths, a field named method can mean anything, such as a means of payment.
	if takenByWildcard && (message.wellFormed || c.onPath(m)) {
		return true
	}
	method := strings.TrimSpace(message.Method)
	return slices.ContainsFunc(m.Methods, func(name string) bool { return name != "*" && strings.EqualFold(name, method) })
}

// applyToMethod adds m, which names the message's method, to found if its condition holds.
func (c *call) applyToMethod(m *policy.Match, message *Message, found *finding) *Refusal {
	c.verdict.MCP = true
	message.arguments = c.methodArguments(message)
	matchesBefore := len(c.verdict.Matches)
	refusal := c.checkMirroredParam(message)
	if refusal == nil {
		refusal = c.apply(m, message.arguments, found)
	}
	if refusal != nil || len(c.verdict.Matches) > matchesBefore {
		message.IsCall = true
	}
	return refusal
}

// methodArguments returns the params without the fields that MCP adds to any request. Those differ between the attempts of
// one call, and a class's schema should not have to know them.
func (c *call) methodArguments(message *Message) expr.Value {
	switch params := message.object.Field("params").(type) {
	case nil:
		return c.reader.NewObject()
	case *expr.Object:
		return params.Without("_meta", "requestState", "inputResponses")
	default:
		return params
	}
}

func (c *call) checkMirroredParam(message *Message) *Refusal {
	param, isMirrored := mirroredParams[message.Method]
	arguments, isObject := message.arguments.(*expr.Object)
	if !isMirrored || !isObject {
		return nil
	}
	name, _ := expr.Text(arguments.Peek(param))
	return c.checkNameHeader(name)
}

// unclassifiedMethod denies a method that is not MCP's own, and says which match would take it.
func (c *call) unclassifiedMethod(method string) *Refusal {
	if !policy.ValidRPCMethod(method) {
		return refuse(denial.Unclassified, "the JSON-RPC method %.100q is not one of MCP's own, and no EffectClass can have such a name", method)
	}
	return refuse(denial.Unclassified, "the JSON-RPC method %q is not one of MCP's own, and no EffectClass matches it; "+
		"an operator can add one with mcp: {hosts: [%q], paths: [%.200q], methods: [%[1]q]}, ReadOnly if the method changes nothing",
		method, c.mcpHost(c.req.Host), c.req.Path.Escaped)
}

// placeholderHost stands for a stdio server that was given no host. Its calls match whatever host a class has.
const placeholderHost = "stdio.invalid"

// mcpHost is the host for a new MCP match to name. If the host's classes name it by a wildcard, so must the new one, because
// a more specific pattern would hide them.
func (v *view) mcpHost(host policy.Host) string {
	switch {
	case host.Name == "":
		return placeholderHost
	case v.wildcard != "":
		return v.wildcard
	}
	return host.Name
}

// MCPHost is the host for a new MCP match to name, so that it applies to this host beside the classes that already do.
func (c *Classifier) MCPHost(host policy.Host) string { return c.forHost(host).mcpHost(host) }

// MethodCall is the request for calling a JSON-RPC method with these JSON params.
func MethodCall(host policy.Host, method string, params []byte) *Request {
	name, _ := json.Marshal(method) // A string always encodes.
	return Offline(host, fmt.Appendf(nil, `{"jsonrpc":"2.0","id":1,"method":%s,"params":%s}`, name, params))
}

// ReportedMethodPrefix comes before a JSON-RPC method in the method of a reported refusal. No HTTP method has a space.
const ReportedMethodPrefix = "MCP "

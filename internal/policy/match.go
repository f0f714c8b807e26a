package policy

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/expr"
)

const (
	maxMatches   = 64
	maxHosts     = 64
	maxMethods   = 16
	maxMCPPaths  = 16
	maxTools     = 256
	maxToolBytes = 256
)

// Protocol is the kind of traffic that a match recognises.
type Protocol int

// The protocols.
const (
	HTTP Protocol = iota
	MCP
	TLS
	TCP
)

// Unopened says whether the protocol's connections can pass through unread.
func (p Protocol) Unopened() bool { return p == TLS || p == TCP }

// Match is one compiled entry of a class's match list.
type Match struct {
	Class    *Class
	Protocol Protocol
	Hosts    []HostPattern
	// Methods are HTTP methods, and an empty list matches any. For MCP they are JSON-RPC methods.
	Methods []string
	// Paths has one entry for HTTP.
	Paths []PathPattern
	Tools []string
	// Pins gives the digests of tools' definitions.
	Pins  map[string]string
	Allow []v1alpha1.Carried
	// When and Schema may be nil.
	When   *expr.Expr
	Schema *jsonschema.Schema
	// Undoes says that this is a match of the class's compensation.
	Undoes bool

	at *field.Path
}

// OnlyNamesHosts says whether the match does nothing but name the hosts of a fallback class. Such a match would apply to
// every call to those hosts, so it is used only for the calls that no other class matches.
func (m *Match) OnlyNamesHosts() bool {
	if !m.Class.Fallback || m.Undoes || m.Schema != nil || m.When != nil || m.Protocol.Unopened() {
		return false
	}
	if m.Protocol == MCP {
		return len(m.Tools) == 0 && len(m.Methods) == 0
	}
	return len(m.Methods) == 0 && m.Paths[0].rest && len(m.Paths[0].segments) == 0
}

// String says where the match is, and what it asks for.
func (m *Match) String() string {
	text := fmt.Sprintf("%s, %s with hosts %v", m.at, [...]string{"http", "mcp", "tls", "tcp"}[m.Protocol], m.Hosts)
	if len(m.Methods) > 0 {
		text += fmt.Sprint(", methods ", m.Methods)
	}
	if m.Protocol == HTTP {
		text += ", path " + m.Paths[0].source
	}
	if len(m.Tools) > 0 {
		text += fmt.Sprint(", tools ", m.Tools)
	}
	if m.When != nil {
		text += ", when " + strings.Join(strings.Fields(m.When.Source), " ")
	}
	if m.Undoes {
		text += "; free if the ledger knows its receipt"
	}
	return text
}

var methodName = regexp.MustCompile(`^[A-Z][A-Z_-]{0,31}$`)

func (c *compiler) matches(at *field.Path, specs []v1alpha1.Match, class *Class) (matches []*Match) {
	if len(specs) == 0 {
		c.add(field.Required(at, "list at least one kind of call"))
	}
	c.atMost(at, len(specs), maxMatches)
	for i, spec := range specs {
		matches = append(matches, c.match(at.Index(i), spec, class))
	}
	return matches
}

func (c *compiler) match(at *field.Path, spec v1alpha1.Match, class *Class) *Match {
	m := &Match{at: at, Class: class, Paths: []PathPattern{anyPath}}
	c.exactlyOne(at, "http, mcp, tls and tcp; for several, write several entries",
		spec.HTTP != nil, spec.MCP != nil, spec.TLS != nil, spec.TCP != nil)
	if spec.HTTP != nil {
		c.httpMatch(at.Child("http"), spec.HTTP, m)
	}
	if spec.MCP != nil {
		c.mcpMatch(at.Child("mcp"), spec.MCP, m)
	}
	if spec.TLS != nil {
		m.Protocol = TLS
		c.hosts(at.Child("tls", "hosts"), spec.TLS.Hosts, m)
	}
	if spec.TCP != nil {
		m.Protocol = TCP
		c.hosts(at.Child("tcp", "hosts"), spec.TCP.Hosts, m)
	}
	if m.Protocol.Unopened() && (spec.When != "" || spec.Schema != nil) {
		c.add(field.Forbidden(at, "a connection that is not opened has nothing to test; remove when and schema, or match with http"))
		return m
	}
	if spec.Schema != nil {
		m.Schema = c.schema(at.Child("schema"), spec.Schema.Raw)
	}
	m.When = c.expression(at.Child("when"), spec.When, expr.CompileCondition, m)
	return m
}

func (c *compiler) httpMatch(at *field.Path, spec *v1alpha1.HTTPMatch, m *Match) {
	c.hosts(at.Child("hosts"), spec.Hosts, m)
	m.Methods, m.Allow = spec.Methods, spec.Allow
	for i, carried := range spec.Allow {
		oneOf(c, at.Child("allow").Index(i), carried, v1alpha1.CarriedGRPC, v1alpha1.CarriedWebSocket)
	}
	c.atMost(at.Child("methods"), len(spec.Methods), maxMethods)
	for i, method := range spec.Methods {
		if !methodName.MatchString(method) {
			c.add(field.Invalid(at.Child("methods").Index(i), method,
				"must be one HTTP method in upper case, such as POST; leave methods out to match any"))
		}
	}
	if spec.Path != "" {
		m.Paths[0] = c.path(at.Child("path"), spec.Path)
	}
}

func (c *compiler) mcpMatch(at *field.Path, spec *v1alpha1.MCPMatch, m *Match) {
	c.hosts(at.Child("hosts"), spec.Hosts, m)
	m.Protocol = MCP
	m.Tools = spec.Tools
	m.Paths = nil
	paths := spec.Paths
	if len(paths) == 0 {
		paths = []string{"/mcp"}
	}
	c.atMost(at.Child("paths"), len(paths), maxMCPPaths)
	for i, path := range paths {
		m.Paths = append(m.Paths, c.path(at.Child("paths").Index(i), path))
	}
	if len(spec.Tools) == 0 && len(spec.Methods) == 0 && !m.Class.Fallback {
		c.add(field.Required(at.Child("tools"), `list the tools' names, or "*" for every tool; or list JSON-RPC methods in methods`))
	}
	m.Methods = c.rpcMethods(at.Child("methods"), spec.Methods)
	m.Pins = spec.Pins
	c.atMost(at.Child("pins"), len(spec.Pins), maxTools)
	for _, tool := range slices.Sorted(maps.Keys(spec.Pins)) {
		isListed := slices.Contains(spec.Tools, tool) || slices.Contains(spec.Tools, "*")
		if !isListed || !pinSyntax.MatchString(spec.Pins[tool]) {
			c.add(field.Invalid(at.Child("pins", tool), spec.Pins[tool],
				"must be the digest that irbudget pin prints, for one of this match's tools"))
		}
	}
	c.atMost(at.Child("tools"), len(spec.Tools), maxTools)
	for i, tool := range spec.Tools {
		if tool != "*" && (len(tool) > maxToolBytes || !toolName.MatchString(tool)) {
			c.add(field.Invalid(at.Child("tools").Index(i), tool,
				`must be a tool's whole name, of up to 256 bytes, or "*" alone for every tool`))
		}
	}
}

var toolName = regexp.MustCompile(`^[^*]+$`)

func (c *compiler) hosts(at *field.Path, hosts []string, m *Match) {
	if len(hosts) == 0 {
		c.add(field.Required(at, `list at least one host, or "*" for all`))
	}
	c.atMost(at, len(hosts), maxHosts)
	for i, host := range hosts {
		pattern, err := parseHostPattern(host)
		switch {
		case err != nil:
			c.add(field.Invalid(at.Index(i), host, err.Error()))
		case m.Protocol == TCP && strings.HasPrefix(pattern.Name, "."):
			c.add(field.Invalid(at.Index(i), host, "a plain connection carries no name to compare with a suffix; list the hosts, or match with tls"))
		default:
			m.Hosts = append(m.Hosts, pattern)
		}
	}
}

func (c *compiler) path(at *field.Path, path string) PathPattern {
	pattern, err := parsePathPattern(path)
	if err != nil {
		c.add(field.Invalid(at, path, err.Error()))
	}
	return pattern
}

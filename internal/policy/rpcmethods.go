package policy

import (
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation/field"
)

const (
	maxRPCMethods     = 256
	maxRPCMethodBytes = 256
)

// httpMethods are what someone who knows the http match may write in methods by mistake.
var httpMethods = []string{"GET", "POST", "PUT", "PATCH", "DELETE"}

// ValidRPCMethod says whether a match can name this one JSON-RPC method.
func ValidRPCMethod(method string) bool {
	return method != "" && len(method) <= maxRPCMethodBytes && method == strings.TrimSpace(method) && !strings.Contains(method, "*")
}

func (c *compiler) rpcMethods(at *field.Path, methods []string) []string {
	c.atMost(at, len(methods), maxRPCMethods)
	for i, method := range methods {
		switch {
		case method == "*":
		case strings.EqualFold(method, "tools/call"):
			c.add(field.Invalid(at.Index(i), method, `is matched by the tool's name; list those in tools, or "*" for every tool`))
		case slices.Contains(httpMethods, method):
			c.add(field.Invalid(at.Index(i), method, "is an HTTP method; an mcp match lists JSON-RPC methods, such as resources/read"))
		case !ValidRPCMethod(method):
			c.add(field.Invalid(at.Index(i), method,
				`must be a JSON-RPC method's whole name, of up to 256 bytes, or "*" alone for every method that is not MCP's own`))
		}
	}
	return methods
}

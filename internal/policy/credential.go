package policy

import (
	"cmp"
	"net/http"
	"slices"

	"golang.org/x/net/http/httpguts"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"irbudget.dev/irbudget/api/v1alpha1"
)

func (c *compiler) credential(at *field.Path, spec v1alpha1.Credential, class *Class) *v1alpha1.Credential {
	spec.Header = http.CanonicalHeaderKey(cmp.Or(spec.Header, "Authorization"))
	if len(validation.IsConfigMapKey(spec.Key)) > 0 {
		c.add(field.Invalid(at.Child("key"), spec.Key, "must be a Secret's key: letters, digits, '-', '_' and '.'"))
	}
	if !httpguts.ValidHeaderFieldName(spec.Header) || len(spec.Header) > 128 {
		c.add(field.Invalid(at.Child("header"), spec.Header, "must be a header's name, such as Authorization"))
	}
	if !httpguts.ValidHeaderFieldValue(spec.Prefix) || len(spec.Prefix) > 128 {
		c.add(field.Invalid(at.Child("prefix"), spec.Prefix, "must be up to 128 bytes of text on one line"))
	}
	isAnyHost := func(h HostPattern) bool { return h.Name == "" }
	isUnsuitable := func(m *Match) bool { return m.Protocol.Unopened() || slices.ContainsFunc(m.Hosts, isAnyHost) }
	if slices.ContainsFunc(class.AllMatches(), isUnsuitable) {
		c.add(field.Forbidden(at,
			`needs http or mcp matches that name their hosts: with "*" the agent could send it anywhere, and tls and tcp are never opened`))
	}
	return &spec
}

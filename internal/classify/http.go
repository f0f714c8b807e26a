package classify

import (
	"net/http"
	"slices"
	"strings"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/denial"
	"irbudget.dev/irbudget/internal/expr"
	"irbudget.dev/irbudget/internal/policy"
)

// costs says whether m can charge. In doubt, a match that can charge applies, and any other does not.
func costs(m *policy.Match) bool { return !m.Class.Free && !m.Undoes }

// matchHTTP applies the matches that take the request as a whole, whatever messages its body holds.
func (c *call) matchHTTP() (found finding, refusal *Refusal) {
	req := c.req
	if req.offline {
		return found, nil
	}
	otherMethodCosts := false
	for _, i := range c.near(&req.Path) {
		m := c.matches[i]
		takesRequests := m.Protocol == policy.HTTP || carries(m, req.Scheme == "https")
		if !takesRequests || m.OnlyNamesHosts() {
			continue
		}
		// Some routers ignore case, so a charged class does too.
		onPath := m.Paths[0].Matches(req.Path.segments, costs(m))
		twoReadings := req.Path.loose != nil && m.Paths[0].Matches(req.Path.loose, costs(m)) != onPath
		if !onPath && !twoReadings {
			continue
		}
		allowed := allowsCarried(m, req.Carries)
		switch {
		case !matchesMethod(m, req.Method):
			otherMethodCosts = otherMethodCosts || costs(m)
		case !costs(m) && (twoReadings || !allowed):
			// A free match does not apply in doubt, but another may still take the call.
		case twoReadings:
			refusal = unreadable("servers split the path %.200q differently, and only one reading is the EffectClass %s",
				req.Path.Escaped, m.Class.Name)
		case !allowed:
			refusal = refuse(denial.ProtocolUnsupported,
				"the EffectClass %s prices single requests here, not %s; an operator can add allow: [%[2]s] to its match",
				m.Class.Name, req.Carries)
		default:
			refusal = c.apply(m, nil, &found)
		}
		if refusal != nil {
			return found, refusal
		}
	}
	if otherMethodCosts && req.Method == http.MethodPost && req.mayHaveFields() {
		refusal = c.checkMethodField()
	}
	return found, refusal
}

// allowsCarried says whether m takes a request that carries this protocol. A charged match, or one for whole connections,
// takes gRPC without naming it.
func allowsCarried(m *policy.Match, carried v1alpha1.Carried) bool {
	if carried == "" || slices.Contains(m.Allow, carried) {
		return true
	}
	return carried == v1alpha1.CarriedGRPC && (costs(m) || m.Protocol.Unopened())
}

func matchesMethod(m *policy.Match, method string) bool {
	// Servers answer HEAD by running the handler of GET.
	return len(m.Methods) == 0 || slices.Contains(m.Methods, method) ||
		method == http.MethodHead && costs(m) && slices.Contains(m.Methods, http.MethodGet)
}

// checkMethodField catches the field by which web frameworks turn a POST into another method.
func (c *call) checkMethodField() *Refusal {
	body, refusal := c.body()
	fields, isObject := body.(*expr.Object)
	if !isObject || fields.Peek("_method") == nil {
		return refusal
	}
	method, _ := expr.Text(fields.Peek("_method"))
	if !strings.EqualFold(method, c.req.Method) {
		return unreadable("the field _method names another method than the request's; send the request with that method")
	}
	return refusal
}

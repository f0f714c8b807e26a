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

// costs says whether m can charge. Such a match errs towards applying, and any other away from it.
func costs(m *policy.Match) bool { return !m.Class.Free && !m.Undoes }

func (c *call) matchHTTP() (found finding, refusal *Refusal) {
	req, otherMethodCosts := c.req, false
	if req.offline {
		return found, nil
	}
	for _, i := range c.near(&req.Path) {
		m := c.matches[i]
		if !carries(m, req.Scheme == "https") && m.Protocol != policy.HTTP || m.OnlyNamesHosts() {
			continue
		}
		// Some routers ignore case, so a charged class does too.
		onPath := m.Paths[0].Matches(req.Path.segments, costs(m))
		twoReadings := req.Path.loose != nil && m.Paths[0].Matches(req.Path.loose, costs(m)) != onPath
		allowed := req.Carries == "" || slices.Contains(m.Allow, req.Carries) || req.Carries == v1alpha1.CarriedGRPC && (costs(m) || m.Protocol.Unopened())
		switch {
		case !onPath && !twoReadings:
		case !matchesMethod(m, req.Method):
			otherMethodCosts = otherMethodCosts || costs(m)
		case !costs(m) && (twoReadings || !allowed):
		case twoReadings:
			refusal = unreadable("servers split the path %.200q differently, and only one reading is the EffectClass %s", req.Path.Escaped, m.Class.Name)
		case !allowed:
			refusal = refuse(denial.ProtocolUnsupported, "the EffectClass %s prices single requests here, not %s; an operator can add allow: [%[2]s] to its match", m.Class.Name, req.Carries)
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

func matchesMethod(m *policy.Match, method string) bool {
	// Servers answer HEAD by running the handler of GET.
	return len(m.Methods) == 0 || slices.Contains(m.Methods, method) ||
		method == http.MethodHead && costs(m) && slices.Contains(m.Methods, http.MethodGet)
}

// checkMethodField catches the field by which web frameworks turn a POST into another method.
func (c *call) checkMethodField() *Refusal {
	body, refusal := c.body()
	if o, ok := body.(*expr.Object); ok && o.Peek("_method") != nil {
		if method, _ := expr.Text(o.Peek("_method")); !strings.EqualFold(method, c.req.Method) {
			return unreadable("the field _method names another method than the request's; send the request with that method")
		}
	}
	return refusal
}

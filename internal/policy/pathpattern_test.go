package policy

import (
	"strings"
	"testing"
)

func TestPathPatternsMatch(t *testing.T) {
	// A path is given as its decoded segments, with spaces between them.
	for _, tc := range []struct {
		name, pattern, segments string
		anyCase, want           bool
	}{
		{"text matches itself", "/v1/orders", "v1 orders", false, true},
		{"extra slashes do not matter", "//v1/orders/", "v1 orders", false, true},
		{"a pattern is not a prefix", "/v1", "v1 orders", false, false},
		{"case matters by default", "/v1/orders", "v1 Orders", false, false},
		{"case can be ignored", "/v1/orders", "v1 Orders", true, true},
		{"an escape is decoded", "/a%2Ab", "a*b", false, true},
		{"a star takes a segment", "/orders/*", "orders 7", false, true},
		{"a star needs a segment", "/orders/*", "orders", false, false},
		{"a parameter takes only one segment", "/orders/{id}", "orders 7 items", false, false},
		{"two stars take the rest", "/orders/**", "orders 7 items", false, true},
		{"two stars may take nothing", "/orders/**", "orders", false, true},
		{"the root matches only itself", "/", "orders", false, false},
	} {
		pattern, err := parsePathPattern(tc.pattern)
		expect(t, "the error of "+tc.pattern, err, nil)
		expect(t, tc.name, pattern.Matches(strings.Fields(tc.segments), tc.anyCase), tc.want)
	}
}

func TestPathPatternNamesItsParameters(t *testing.T) {
	pattern, err := parsePathPattern("/repos/{owner}/*/issues/{number}/**")
	expect(t, "error", err, nil)
	var params []string
	pattern.Params(strings.Fields("repos acme shop issues 7 comments"), func(name, value string) { params = append(params, name+"="+value) })
	expect(t, "parameters", strings.Join(params, " "), "owner=acme number=7")
}

func TestPathPatternFaultsSayWhatToWrite(t *testing.T) {
	for pattern, want := range map[string]string{
		"orders":            "must start with /",
		"/orders?mode=live": "test the query in when",
		"/**/orders":        "may have ** only as its last segment",
		"/{id}/{id}":        "names the parameter {id} twice",
		"/order-{id}":       `has the segment "order-{id}"; each must be plain text, {name}, * or a final **`,
		"/a/%2E%2E/b":       `has the segment "%2E%2E"`,
		"/100%":             `has the segment "100%"`,

		"/" + strings.Repeat("a", 1024): "at most 1024 bytes",
	} {
		_, err := parsePathPattern(pattern)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: got %v, want an error that says %q", pattern, err, want)
		}
	}
}

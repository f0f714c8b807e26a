package policy

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

const maxPatternBytes = 1024

// PathPattern matches the segments of a decoded path.
type PathPattern struct {
	source   string
	segments []patternSegment
	rest     bool // The pattern ends in **, which takes any further segments.
}

// patternSegment is plain text or, if literal is empty, a wildcard that takes any one segment. A {name} also has a param.
type patternSegment struct{ literal, param string }

var (
	anyPath      = PathPattern{source: "/**", rest: true}
	paramSegment = regexp.MustCompile(`^\{([A-Za-z_][A-Za-z0-9_]*)\}$`)
)

func parsePathPattern(s string) (PathPattern, error) {
	p := PathPattern{source: s}
	if !strings.HasPrefix(s, "/") || len(s) > maxPatternBytes {
		return p, fmt.Errorf("must start with / and have at most %d bytes", maxPatternBytes)
	}
	if strings.ContainsAny(s, "?#") {
		return p, errors.New("must not have a query or a fragment; test the query in when, as in query.mode == \"live\"")
	}
	for segment := range strings.FieldsFuncSeq(s, func(r rune) bool { return r == '/' }) {
		param := paramSegment.FindStringSubmatch(segment)
		literal, err := url.PathUnescape(segment)
		switch {
		case p.rest:
			return p, errors.New("may have ** only as its last segment")
		case segment == "**":
			p.rest = true
		case segment == "*":
			p.segments = append(p.segments, patternSegment{})
		case param != nil && p.hasParam(param[1]):
			return p, fmt.Errorf("names the parameter %s twice", segment)
		case param != nil:
			p.segments = append(p.segments, patternSegment{param: param[1]})
		case err != nil || strings.ContainsAny(segment, "*{}") || literal == "." || literal == "..":
			return p, fmt.Errorf("has the segment %q; each must be plain text, {name}, * or a final **", segment)
		default:
			p.segments = append(p.segments, patternSegment{literal: literal})
		}
	}
	return p, nil
}

func (p PathPattern) hasParam(name string) bool {
	return slices.ContainsFunc(p.segments, func(s patternSegment) bool { return s.param == name })
}

// Matches says whether the pattern takes a path with these segments. With anyCase it ignores case, as some routers do.
func (p PathPattern) Matches(segments []string, anyCase bool) bool {
	if len(segments) < len(p.segments) || len(segments) > len(p.segments) && !p.rest {
		return false
	}
	for i, s := range p.segments {
		if s.literal != "" && s.literal != segments[i] && (!anyCase || !strings.EqualFold(s.literal, segments[i])) {
			return false
		}
	}
	return true
}

// LastLiteral returns the last segment that is plain ASCII text, and its index. The literal is empty if there is none.
func (p PathPattern) LastLiteral() (at int, literal string) {
	for i, s := range p.segments {
		if s.literal != "" && !strings.ContainsFunc(s.literal, func(r rune) bool { return r > unicode.MaxASCII }) {
			at, literal = i, s.literal
		}
	}
	return at, literal
}

// Params calls set with the name and value of each {name}. The segments must be ones that the pattern Matches.
func (p PathPattern) Params(segments []string, set func(name, value string)) {
	for i, s := range p.segments {
		if s.param != "" {
			set(s.param, segments[i])
		}
	}
}

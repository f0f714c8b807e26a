package classify

import (
	"cmp"
	"errors"
	"net/url"
	"regexp"
	"strings"
	"unicode"
)

// Path is a request's path without dot segments or repeated slashes.
type Path struct {
	// Escaped is what the tool receives.
	Escaped  string
	segments []string
	// loose is how a lenient server splits the path, if that is different: it
	// decodes twice, takes %2F and \ for /, and drops ;parameters.
	loose []string
}

var escape = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)

// readPath resolves dot segments and repeated slashes, and notes the loose reading if a server could have one.
func readPath(escaped string) (Path, error) {
	if escaped != "" && escaped[0] != '/' {
		return Path{}, errors.New("does not start with /")
	}
	var p Path
	var kept []string
	directory, lenient := false, false
	for raw := range strings.SplitSeq(escaped, "/") {
		segment, err := url.PathUnescape(raw)
		if err != nil || strings.ContainsFunc(segment, unicode.IsControl) {
			return Path{}, errors.New("has a bad escape or a control character")
		}
		directory = segment == "" || segment == "." || segment == ".."
		switch {
		case segment == ".." && len(kept) > 0:
			kept = kept[:len(kept)-1]
			p.segments = p.segments[:len(kept)]
		case !directory:
			if raw != segment {
				raw = escape.ReplaceAllStringFunc(raw, decodeUnreserved)
			}
			kept = append(kept, raw)
			p.segments = append(p.segments, segment)
			lenient = lenient || strings.ContainsAny(segment, `/\;%`)
		}
	}
	p.Escaped = "/" + strings.Join(kept, "/")
	if directory && len(kept) > 0 {
		p.Escaped += "/"
	}
	if lenient {
		err := p.readLoosely()
		return p, err
	}
	return p, nil
}

// maxPatternSegments bounds the segments that Pattern spells out.
const maxPatternSegments = 12

// A word is short and has few digits, unlike an id or a token.
var word = regexp.MustCompile(`^[A-Za-z_.:-]{0,24}[0-9]{0,2}([a-z]{1,5}[0-9])?$`)

// Pattern is the path with every segment that could be an id or a secret replaced by *.
func (p Path) Pattern() string {
	pattern := ""
	for i, segment := range p.segments {
		if i == maxPatternSegments {
			return pattern + "/**"
		}
		if couldBeID(segment) {
			segment = "*"
		}
		pattern += "/" + segment
	}
	return cmp.Or(pattern, "/")
}

func couldBeID(segment string) bool {
	if !word.MatchString(segment) || unicode.IsDigit(rune(segment[0])) {
		return true
	}
	return len(segment) > 15 && segment != strings.ToLower(segment)
}

func decode(escaped string) string {
	s, _ := url.PathUnescape(escaped) // the pattern admits only valid escapes
	return s
}

func decodeUnreserved(escaped string) string {
	s := decode(escaped)
	if c := rune(s[0]); c < unicode.MaxASCII && (unicode.IsLetter(c) || unicode.IsDigit(c) || strings.ContainsRune("-._~", c)) {
		return s
	}
	return escaped
}

// readLoosely sets p.loose to the segments that a lenient server would see.
func (p *Path) readLoosely() error {
	p.loose = []string{}
	twice := escape.ReplaceAllStringFunc(strings.Join(p.segments, "/"), decode)
	for segment := range strings.FieldsFuncSeq(twice, func(r rune) bool { return r == '/' || r == '\\' }) {
		segment, _, _ = strings.Cut(segment, ";")
		switch segment {
		case "":
		case ".", "..":
			return errors.New("hides a dot segment, which servers read differently")
		default:
			p.loose = append(p.loose, segment)
		}
	}
	return nil
}

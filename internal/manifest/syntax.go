package manifest

import (
	"regexp"
	"strconv"
	"strings"
)

var syntaxError = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

// The parser's messages do not name these, and an editor hardly shows them.
var syntaxHints = []struct {
	pattern *regexp.Regexp
	hint    string
}{
	{regexp.MustCompile("(?m)^```"), "has a Markdown fence; remove it"},
	{regexp.MustCompile(`(?m)^ *\t`), "is indented with a tab; use spaces"},
	{regexp.MustCompile(`(?m)^[^#\n]*\x{a0}`), "has a non-breaking space; use a plain one"},
	{regexp.MustCompile(`(?m)^[^#\n]*[\[, ]\*[.,\]]`), `has a bare *; quote it, as in "*.example.com"`},
}

func syntaxFinding(file File, err error) Finding {
	f := Finding{File: file.Name, Message: syntaxError.ReplaceAllString(err.Error(), "is not valid YAML: ")}
	if m := syntaxError.FindStringSubmatch(err.Error()); m != nil {
		f.Line, _ = strconv.Atoi(m[1]) // empty is zero
	}
	for _, h := range syntaxHints {
		if at := h.pattern.FindStringIndex(file.Content); at != nil {
			f.Message += " (line " + strconv.Itoa(lineAt(file.Content, at[0])) + " " + h.hint + ")"
		}
	}
	return f
}

func lineAt(content string, offset int) int { return 1 + strings.Count(content[:offset], "\n") }

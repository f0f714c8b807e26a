// Package suggest drafts EffectClasses for a person to review. When in doubt,
// a draft charges the call, and assumes that nothing is recovered.
package suggest

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/audit"
)

// maxMatches is the most that a class may have.
const maxMatches = 64

// Draft is one class.
type Draft struct {
	name  string
	notes []string
	free  bool
	// matches are flow mappings.
	matches []string
}

var (
	nonWord   = regexp.MustCompile(`[^a-z0-9]+`)
	wordStart = regexp.MustCompile(`([a-z])([A-Z])`)
	// actionWord has the words that make even a GET look like an effect.
	actionWord = regexp.MustCompile(`(^|-)(add|approve|buy|cancel|charge|close|confirm|create|delete|deploy|destroy|disable|drop|` +
		`enable|execute|kill|logout|merge|pay|publish|purge|reboot|remove|reset|restart|revoke|run|send|set|start|stop|submit|` +
		`terminate|trigger|unsubscribe|update)(-|$)`)
	valueField = regexp.MustCompile(`(^|-)(amount|cost|price|quantity|total|value)$`)
	identifier = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)
)

// slug joins the parts' words in lower case with dashes, so that createOrder becomes create-order.
func slug(parts ...string) string {
	text := strings.Join(parts, "-")
	text = wordStart.ReplaceAllString(text, "$1-$2")
	text = nonWord.ReplaceAllString(strings.ToLower(text), "-")
	return strings.Trim(text, "-")
}

// quote writes any text as a YAML scalar.
func quote(text string) string {
	quoted, _ := json.Marshal(text) // a string always encodes
	return string(quoted)
}

// valueNotes points out the fields that could say what a call puts at stake.
func valueNotes(fields []string) (notes []string) {
	for _, field := range slices.Sorted(slices.Values(fields)) {
		if valueField.MatchString(slug(field)) && identifier.MatchString(field) {
			const note = "If %s is money, charge that: {unit: USD, value: args.%[1]s}. Check its currency, and whether it is in cents."
			notes = append(notes, fmt.Sprintf(note, field))
		}
	}
	return notes
}

// request is one kind of HTTP call.
type request struct {
	host, method, path string
	// name and fields may be empty.
	name, note string
	fields     []string
}

// ofRequests drafts a charged class for each effect, and one free class for all the reads of each host.
func ofRequests(requests []request) (drafts []Draft) {
	reads := map[string][]string{}
	for _, r := range requests {
		match := fmt.Sprintf("{http: {hosts: [%s], methods: [%s], path: %s}}", quote(r.host), quote(r.method), quote(r.path))
		notes := []string{r.note}
		if r.method == "GET" || r.method == "HEAD" || r.method == "OPTIONS" {
			if !actionWord.MatchString(slug(r.path)) && !actionWord.MatchString(slug(r.name)) {
				reads[r.host] = append(reads[r.host], match)
				continue
			}
			notes = append(notes, "It is a "+r.method+", but its name suggests that it changes something.")
		}
		drafts = append(drafts, Draft{
			name:    slug(label(r.host), cmp.Or(r.name, r.method+" "+r.path)),
			notes:   append(notes, valueNotes(r.fields)...),
			matches: []string{match},
		})
	}
	for _, host := range slices.Sorted(maps.Keys(reads)) {
		for matches := range slices.Chunk(reads[host], maxMatches) {
			drafts = append(drafts, Draft{
				name:    slug(label(host), "reads"),
				free:    true,
				matches: matches,
				notes:   []string{"These are free. Move any that changes something to a charged class."},
			})
		}
	}
	return drafts
}

// label shortens a host for use in a class's name, so that api.shop.example becomes shop. An IP address stays whole.
func label(host string) string {
	first, _, _ := strings.Cut(strings.TrimPrefix(strings.TrimPrefix(host, "api."), "www."), ".")
	if strings.Trim(first, "0123456789") == "" || strings.HasPrefix(first, "[") {
		return host
	}
	first, _, _ = strings.Cut(first, ":")
	return first
}

// draftYAML takes the API version, the name, the review annotation, the terms and the matches.
const draftYAML = `apiVersion: %s
kind: EffectClass
metadata:
  name: %s
  annotations: {%s: "true"}
spec:
  %s
  match:
    - %s
`

// YAML writes the drafts as manifests. Their names differ from each other and from taken, so that applying them replaces nothing.
func YAML(drafts []Draft, taken []string) string {
	var text strings.Builder
	text.WriteString("# Drafts. Review each, and then remove its annotation.\n" +
		"# An effect is charged one of the unit calls, with nothing recovered, so a budget needs a limit in that unit.\n")
	used := map[string]bool{}
	for _, name := range taken {
		used[name] = true
	}
	for _, d := range drafts {
		base := cmp.Or(strings.TrimRight(d.name[:min(len(d.name), 58)], "-"), "class")
		name := base
		for n := 2; used[name]; n++ {
			name = fmt.Sprint(base, "-", n)
		}
		used[name] = true
		text.WriteString("---\n")
		for _, note := range d.notes {
			if note != "" {
				fmt.Fprintf(&text, "# %s\n", audit.Printable(note))
			}
		}
		terms := "reversibility: Irreversible\n  charges:\n    - {unit: calls, value: 1}"
		if d.free {
			terms = "reversibility: ReadOnly"
		}
		matches := strings.Join(d.matches, "\n    - ")
		fmt.Fprintf(&text, draftYAML, v1alpha1.GroupVersion, quote(name), v1alpha1.AnnotationReview, terms, matches)
	}
	return text.String()
}

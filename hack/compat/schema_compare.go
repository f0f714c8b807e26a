package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
)

// schemaComparer finds the ways in which a value that fitted one schema may be refused, or read differently, by the next.
type schemaComparer struct {
	// prunes says that fields which a schema does not name are dropped, as in a CRD. In plain JSON Schema they pass.
	prunes bool
	breaks []string
}

func (c *schemaComparer) report(path, problem string) {
	c.breaks = append(c.breaks, path+": "+problem)
}

func (c *schemaComparer) compare(path string, before, after *schema) {
	if before.isNothing() {
		return
	}
	if after.isNothing() {
		c.report(path, "no longer allowed")
		return
	}
	keywords := maps.Clone(before.keywords)
	maps.Copy(keywords, after.keywords)
	for keyword := range keywords {
		for _, problem := range compareKeyword(keyword, before.keywords[keyword], after.keywords[keyword]) {
			c.report(path, problem)
		}
	}

	for name := range before.properties {
		if after.properties[name] == nil {
			c.report(path+"."+name, "removed")
		}
	}
	for name, property := range after.properties {
		// A new property can constrain a name that used to be free.
		c.compare(path+"."+name, cmp.Or(before.properties[name], c.unnamedFields(before)), property)
	}
	if before.additionalProperties != nil || after.additionalProperties != nil {
		c.compare(path+".*", c.unnamedFields(before), c.unnamedFields(after))
	}
	if before.items != nil || after.items != nil {
		c.compare(path+"[]", cmp.Or(before.items, anything()), cmp.Or(after.items, anything()))
	}
}

// unnamedFields returns the schema of the fields that are not among an object's properties.
func (c *schemaComparer) unnamedFields(s *schema) *schema {
	switch {
	case s.additionalProperties != nil:
		return s.additionalProperties
	case c.prunes && string(s.keywords["x-kubernetes-preserve-unknown-fields"]) != "true":
		return nothing()
	default:
		return anything()
	}
}

// compareKeyword returns the breaks in one keyword, whose value is nil where it is absent.
func compareKeyword(keyword string, before, after json.RawMessage) []string {
	if bytes.Equal(before, after) {
		return nil
	}
	switch keyword {
	case "required":
		return describeEach("%s is newly required", missing(elements(after), elements(before)))
	case "x-kubernetes-validations":
		return describeEach("new validation rule %q", missing(rules(after), rules(before)))
	case "enum":
		if before != nil && after != nil {
			return describeEach("enum value %s removed", missing(elements(before), elements(after)))
		}
	}
	if isHarmless(keyword, before, after) {
		return nil
	}
	return []string{fmt.Sprintf("%s changed from %s to %s", keyword, cmp.Or(string(before), "none"), cmp.Or(string(after), "none"))}
}

// isHarmless says whether a keyword's change is sure to break nobody.
func isHarmless(keyword string, before, after json.RawMessage) bool {
	switch keyword {
	case "description", "title", "example", "examples", "externalDocs", "deprecated", "$comment", "$schema", "definitions":
		return true
	case "type":
		return before != nil && len(missing(elements(before), elements(after))) == 0
	case "minimum", "minLength", "minItems", "minProperties":
		return after == nil || isAtMost(after, before)
	case "maximum", "maxLength", "maxItems", "maxProperties":
		return after == nil || isAtMost(before, after)
	case "nullable", "x-kubernetes-preserve-unknown-fields", "x-kubernetes-int-or-string":
		return string(before) != "true"
	case "x-kubernetes-list-type":
		return before == nil && string(after) == `"atomic"` // A list is atomic by default.
	case "default", "x-kubernetes-list-map-keys", "x-kubernetes-map-type":
		return false
	default:
		// The rest are constraints, such as pattern and format. Whether a new one is looser is for a reviewer to say.
		return after == nil
	}
}

// isAtMost is false unless both are numbers.
func isAtMost(a, b json.RawMessage) bool {
	x, errA := strconv.ParseFloat(string(a), 64)
	y, errB := strconv.ParseFloat(string(b), 64)
	return errA == nil && errB == nil && x <= y
}

// elements returns the text of each element of a JSON list. Any other value counts as a list of one.
func elements(value json.RawMessage) []string {
	if value == nil {
		return nil
	}
	var list []json.RawMessage
	if json.Unmarshal(value, &list) != nil {
		return []string{string(value)}
	}
	var texts []string
	for _, element := range list {
		texts = append(texts, string(element))
	}
	return texts
}

// rules returns the CEL of each validation rule, without its message, which is free to change.
func rules(validations json.RawMessage) []string {
	var expressions []string
	for _, text := range elements(validations) {
		var validation struct {
			Rule            string
			OptionalOldSelf bool
		}
		if json.Unmarshal([]byte(text), &validation) != nil {
			validation.Rule = text
		}
		if validation.OptionalOldSelf {
			validation.Rule += " (also on creation)"
		}
		expressions = append(expressions, validation.Rule)
	}
	return expressions
}

// missing returns those of wanted that are not in present.
func missing(wanted, present []string) []string {
	return slices.DeleteFunc(slices.Clone(wanted), func(s string) bool { return slices.Contains(present, s) })
}

func describeEach(format string, subjects []string) []string {
	var lines []string
	for _, subject := range subjects {
		lines = append(lines, fmt.Sprintf(format, subject))
	}
	return lines
}

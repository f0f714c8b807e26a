package main

import (
	"strings"
	"testing"
)

const testCRD = `
metadata: {name: budgets.example.com}
spec:
  scope: Namespaced
  names: {kind: Budget, plural: budgets, shortNames: [b]}
  versions:
    - name: v1
      served: true
      subresources: {status: {}}
      schema:
        openAPIV3Schema:
          type: object
          required: [mode]
          x-kubernetes-validations: [{rule: self.count > 0, message: too few}]
          properties:
            mode: {type: string, enum: [Observe, Enforce], default: Observe}
            count: {type: integer, minimum: 1, maximum: 10}
            note: {type: string, description: A note.}
            amount: {x-kubernetes-preserve-unknown-fields: true}
            labels: {type: object, additionalProperties: {type: string, maxLength: 63}}
            hosts:
              type: array
              maxItems: 8
              items: {type: string, pattern: "^[a-z]+$"}
`

func TestCRDs(t *testing.T) {
	const note = "note: {type: string, description: A note.}"
	testEdits(t, compareCRDs, map[string]string{crdFolder + "/budgets.yaml": testCRD}, []edit{
		{"budgets.example.com", "others.example.com", "Budget: removed"},
		{"Namespaced", "Cluster", "Budget: scope changed from Namespaced to Cluster"},
		{"[b]", "[bg]", "Budget: name b removed"},
		{"served: true", "served: false", "Budget/v1: no longer served"},
		{"name: v1", "name: v2", "Budget/v1: no longer served"},
		{"{status: {}}", "{}", "Budget/v1: status subresource removed"},
		{note, "", "Budget/v1.note: removed"},
		{note, "note: {type: integer}", `Budget/v1.note: type changed from "string" to "integer"`},
		{"[mode]", "[mode, note]", `Budget/v1: "note" is newly required`},
		{"[Observe, Enforce]", "[Observe]", `Budget/v1.mode: enum value "Enforce" removed`},
		{"description: A note.", "enum: [a]", `Budget/v1.note: enum changed from none to ["a"]`},
		{"default: Observe", "default: Enforce", `Budget/v1.mode: default changed from "Observe" to "Enforce"`},
		{", default: Observe", "", `Budget/v1.mode: default changed from "Observe" to none`},
		{"minimum: 1", "minimum: 2", "Budget/v1.count: minimum changed from 1 to 2"},
		{"maximum: 10", "maximum: 9", "Budget/v1.count: maximum changed from 10 to 9"},
		{"maximum: 10", "maximum: 10, exclusiveMaximum: true", "Budget/v1.count: exclusiveMaximum changed from none to true"},
		{"description: A note.", "maxLength: 5", "Budget/v1.note: maxLength changed from none to 5"},
		{"maxLength: 63", "maxLength: 9", "Budget/v1.labels.*: maxLength changed from 63 to 9"},
		{", additionalProperties: {type: string, maxLength: 63}", "", "Budget/v1.labels.*: no longer allowed"},
		{"a-z", "a-f", `Budget/v1.hosts[]: pattern changed from "^[a-z]+$" to "^[a-f]+$"`},
		{"maxItems: 8", "x-kubernetes-list-type: set", `Budget/v1.hosts: x-kubernetes-list-type changed from none to "set"`},
		{"count > 0", "count > 1", `Budget/v1: new validation rule "self.count > 1"`},
		{"message: too few", "optionalOldSelf: true", `Budget/v1: new validation rule "self.count > 0 (also on creation)"`},
		{"fields: true", "fields: false", "Budget/v1.amount: x-kubernetes-preserve-unknown-fields changed from true to false"},

		// These break nobody.
		{note, note + "\n            extra: {type: object, required: [a], x-kubernetes-validations: [{rule: has(self.a)}]}", ""},
		{"A note.", "Another text.", ""},
		{"too few", "must be positive", ""},
		{"[mode]", "[]", ""},
		{"[b]", "[b, bg]", ""},
		{"[Observe, Enforce]", "[Warn, Enforce, Observe]", ""},
		{"enum: [Observe, Enforce], ", "", ""},
		{"minimum: 1, maximum: 10", "minimum: 0, maximum: 100", ""},
		{`, pattern: "^[a-z]+$"`, "", ""},
		{"maxItems: 8", "x-kubernetes-list-type: atomic", ""},
	})
}

const testValuesSchema = `{
  "type": "object", "additionalProperties": false, "required": ["ledger"],
  "properties": {
    "ledger": {"type": "object", "additionalProperties": false, "properties": {
      "replicas": {"type": "integer"},
      "age": {"type": ["string", "integer"]},
      "timeout": {"$ref": "#/definitions/duration"}
    }},
    "labels": {"type": "object"}
  },
  "definitions": {"duration": {"type": "string", "minLength": 2}}
}`

func TestChartValues(t *testing.T) {
	const labels = `"labels": {"type": "object"}`
	files := map[string]string{
		chartFolder + "/values.schema.json": testValuesSchema,
		chartFolder + "/values.yaml":        "ledger: {replicas: 1, timeout: 5m}\nlabels: {a: b, c: d}",
	}
	testEdits(t, compareCharts, files, []edit{
		{`"age"`, `"maxAge"`, "values.ledger.age: removed"},
		{`["string", "integer"]`, `"string"`, `values.ledger.age: type changed from ["string","integer"] to "string"`},
		{`["ledger"]`, `["ledger", "labels"]`, `values: "labels" is newly required`},
		{`"minLength": 2`, `"minLength": 3`, "values.ledger.timeout: minLength changed from 2 to 3"},
		{labels, `"labels": {"type": "object", "additionalProperties": false}`, "values.labels.*: no longer allowed"},
		{labels, `"labels": {"type": "object", "not": {"required": ["a"]}}`, `values.labels: not changed from none to {"required":["a"]}`},
		{"replicas: 1", "replicas: 2", "values.ledger.replicas: default changed from 1 to 2"},
		{", timeout: 5m", "", `values.ledger.timeout: default changed from "5m" to none`},
		{"5m}", "5m, age: 1d}", `values.ledger.age: default changed from none to "1d"`},
		{"c: d", "c: e", `values.labels: default changed from {"a":"b","c":"d"} to {"a":"b","c":"e"}`},

		// These break nobody.
		{labels, labels + `, "port": {"type": "integer", "minimum": 1}`, ""},
		{`{"type": "integer"}`, `{"type": ["integer", "null"]}`, ""},
		{`{"$ref": "#/definitions/duration"}`, `{"minLength": 2, "type": "string"}`, ""},
		{"{a: b, c: d}", "{c: d, a: b}", ""},
	})
}

func TestSchemaThatCannotBeResolvedIsAnError(t *testing.T) {
	for text, want := range map[string]string{
		`{"$ref": "#/definitions/a"}`: "not among",
		`{"$ref": "#/definitions/a", "definitions": {"a": {"items": {"$ref": "#/definitions/a"}}}}`: "nested more than",
	} {
		_, err := parseSchema([]byte(text))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"

	"sigs.k8s.io/yaml"
)

// maxSchemaDepth stops a definition that refers to itself.
const maxSchemaDepth = 64

// object is a JSON object. Its values are compact and have sorted keys, so equal values have equal text.
type object map[string]json.RawMessage

// schema is a JSON schema, of a CRD or of the chart's values, with its references resolved.
type schema struct {
	properties map[string]*schema
	// items and additionalProperties are nil if the schema does not give them.
	items, additionalProperties *schema
	// keywords has all the rest.
	keywords object
}

// parseSchema reads JSON or YAML.
func parseSchema(text []byte) (*schema, error) {
	canonical, err := yaml.YAMLToJSON(text)
	if err != nil {
		return nil, err
	}
	var root struct{ Definitions object }
	if err := json.Unmarshal(canonical, &root); err != nil {
		return nil, err
	}
	return parseSubschema(canonical, root.Definitions, 0)
}

func parseSubschema(text json.RawMessage, definitions object, depth int) (*schema, error) {
	if depth > maxSchemaDepth {
		return nil, fmt.Errorf("the schema is nested more than %d deep", maxSchemaDepth)
	}
	switch string(text) {
	case "":
		return nil, nil
	case "true":
		return anything(), nil
	case "false":
		return nothing(), nil
	}
	s := anything()
	var parts struct {
		Ref        string `json:"$ref"`
		Properties object
	}
	if err := errors.Join(json.Unmarshal(text, &parts), json.Unmarshal(text, &s.keywords)); err != nil {
		return nil, err
	}
	if parts.Ref != "" {
		definition, found := definitions[strings.TrimPrefix(parts.Ref, "#/definitions/")]
		if !found {
			return nil, fmt.Errorf("the reference %s is not among the schema's definitions", parts.Ref)
		}
		return parseSubschema(definition, definitions, depth+1)
	}

	var err error
	for name, property := range parts.Properties {
		s.properties[name], err = parseSubschema(property, definitions, depth+1)
		if err != nil {
			return nil, err
		}
	}
	s.items, err = parseSubschema(s.keywords["items"], definitions, depth+1)
	if err != nil {
		return nil, err
	}
	s.additionalProperties, err = parseSubschema(s.keywords["additionalProperties"], definitions, depth+1)
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(s.keywords, func(keyword string, _ json.RawMessage) bool {
		return keyword == "properties" || keyword == "items" || keyword == "additionalProperties"
	})
	return s, nil
}

// anything is the schema that every value fits.
func anything() *schema {
	return &schema{properties: map[string]*schema{}, keywords: object{}}
}

// nothing is the schema that no value fits.
func nothing() *schema {
	return &schema{keywords: object{"not": json.RawMessage("{}")}}
}

func (s *schema) isNothing() bool {
	return string(s.keywords["not"]) == "{}"
}

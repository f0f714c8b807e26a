package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"sigs.k8s.io/yaml"
)

const chartFolder = "charts/irbudget"

// compareCharts compares the chart's values. A new value must not be required, even if it has a default,
// because `helm upgrade --reuse-values` does not use the new chart's defaults.
func compareCharts(released, current string) ([]string, error) {
	before, errBefore := readValues(filepath.Join(released, chartFolder))
	after, errAfter := readValues(filepath.Join(current, chartFolder))
	if err := errors.Join(errBefore, errAfter); err != nil {
		return nil, err
	}
	c := &schemaComparer{}
	c.compare("values", before, after)
	return c.breaks, nil
}

// readValues returns the schema of a chart's values, with the defaults from values.yaml in it.
func readValues(chart string) (*schema, error) {
	schemaText, errSchema := os.ReadFile(filepath.Join(chart, "values.schema.json"))
	valuesText, errValues := os.ReadFile(filepath.Join(chart, "values.yaml"))
	if err := errors.Join(errSchema, errValues); err != nil {
		return nil, err
	}
	s, errSchema := parseSchema(schemaText)
	defaults, errValues := yaml.YAMLToJSON(valuesText)
	if err := errors.Join(errSchema, errValues); err != nil {
		return nil, fmt.Errorf("%s: %w", chart, err)
	}
	s.setDefault(defaults)
	return s, nil
}

// setDefault gives each part of a value to the property that describes it.
func (s *schema) setDefault(value json.RawMessage) {
	var fields object
	if len(s.properties) == 0 || json.Unmarshal(value, &fields) != nil {
		s.keywords["default"] = value
		return
	}
	for name, field := range fields {
		if s.properties[name] == nil {
			s.properties[name] = anything()
		}
		s.properties[name].setDefault(field)
	}
}

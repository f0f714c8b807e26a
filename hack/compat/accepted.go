package main

import (
	"fmt"
	"os"
	"strings"

	"sigs.k8s.io/yaml"
)

// readAccepted returns the differences that have been reviewed and break nobody.
func readAccepted(file string) ([]string, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	var entries []struct {
		Difference string `json:"difference"`
		Reason     string `json:"reason"`
	}
	if err := yaml.UnmarshalStrict(text, &entries); err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	var list []string
	for i, entry := range entries {
		if entry.Difference == "" || strings.TrimSpace(entry.Reason) == "" {
			return nil, fmt.Errorf("%s: entry %d needs both a difference and a reason", file, i+1)
		}
		list = append(list, entry.Difference)
	}
	return list, nil
}

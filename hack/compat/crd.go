package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	apiextensions "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	"sigs.k8s.io/yaml"
)

const crdFolder = "config/crd/bases"

func compareCRDs(released, current string) ([]string, error) {
	before, errBefore := readCRDs(released)
	after, errAfter := readCRDs(current)
	if err := errors.Join(errBefore, errAfter); err != nil {
		return nil, err
	}
	c := &schemaComparer{prunes: true}
	for name, crd := range before {
		next, found := after[name]
		if !found {
			c.report(crd.Names.Kind, "removed")
			continue
		}
		if err := c.compareCRD(crd, next); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	return c.breaks, nil
}

func readCRDs(tree string) (map[string]apiextensions.CustomResourceDefinitionSpec, error) {
	files, err := filepath.Glob(filepath.Join(tree, crdFolder, "*.yaml"))
	if err != nil {
		return nil, err
	}
	if len(files) == 0 {
		return nil, fmt.Errorf("%s has no CRDs", filepath.Join(tree, crdFolder))
	}
	crds := map[string]apiextensions.CustomResourceDefinitionSpec{}
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			return nil, err
		}
		var crd apiextensions.CustomResourceDefinition
		if err := yaml.Unmarshal(text, &crd); err != nil {
			return nil, fmt.Errorf("%s: %w", file, err)
		}
		crds[crd.Name] = crd.Spec
	}
	return crds, nil
}

func (c *schemaComparer) compareCRD(before, after apiextensions.CustomResourceDefinitionSpec) error {
	kind := before.Names.Kind
	if before.Scope != after.Scope {
		c.report(kind, fmt.Sprintf("scope changed from %s to %s", before.Scope, after.Scope))
	}
	for _, name := range missing(allNames(before.Names), allNames(after.Names)) {
		c.report(kind, "name "+name+" removed")
	}
	for _, version := range before.Versions {
		if !version.Served {
			continue
		}
		path := kind + "/" + version.Name
		i := slices.IndexFunc(after.Versions, func(v apiextensions.CustomResourceDefinitionVersion) bool {
			return v.Name == version.Name && v.Served
		})
		if i < 0 {
			c.report(path, "no longer served")
			continue
		}
		next := after.Versions[i]
		for _, feature := range missing(features(version), features(next)) {
			c.report(path, feature+" removed")
		}
		schemaBefore, errBefore := versionSchema(version)
		schemaAfter, errAfter := versionSchema(next)
		if err := errors.Join(errBefore, errAfter); err != nil {
			return err
		}
		c.compare(path, schemaBefore, schemaAfter)
	}
	return nil
}

// allNames returns every name by which manifests and kubectl can refer to a kind.
func allNames(names apiextensions.CustomResourceDefinitionNames) []string {
	return slices.Concat([]string{names.Kind, names.Singular}, names.ShortNames, names.Categories)
}

// features names what a version offers beside its schema.
func features(version apiextensions.CustomResourceDefinitionVersion) []string {
	var names []string
	if version.Subresources != nil && version.Subresources.Status != nil {
		names = append(names, "status subresource")
	}
	for _, field := range version.SelectableFields {
		names = append(names, "field selector "+field.JSONPath)
	}
	return names
}

func versionSchema(version apiextensions.CustomResourceDefinitionVersion) (*schema, error) {
	if version.Schema == nil {
		return nil, fmt.Errorf("version %s has no schema", version.Name)
	}
	text, err := json.Marshal(version.Schema.OpenAPIV3Schema)
	if err != nil {
		return nil, err
	}
	return parseSchema(text)
}

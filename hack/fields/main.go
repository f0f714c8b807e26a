// Command fields writes a CRD's fields into its page, after the heading "## Fields".
//
//	go run ./hack/fields CRD PAGE
package main

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	apiextensions "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	"sigs.k8s.io/yaml"
)

const heading = "\n## Fields\n"

func main() {
	flag.Parse()
	if err := write(flag.Arg(0), flag.Arg(1)); err != nil {
		fmt.Fprintln(os.Stderr, "fields:", err)
		os.Exit(1)
	}
}

func write(crdFile, pageFile string) error {
	source, err := os.ReadFile(crdFile)
	if err != nil {
		return err
	}
	var crd apiextensions.CustomResourceDefinition
	if err := yaml.Unmarshal(source, &crd); err != nil {
		return err
	}
	page, err := os.ReadFile(pageFile)
	if err != nil {
		return err
	}
	prose, _, found := strings.Cut(string(page), heading)
	if !found {
		return fmt.Errorf("%s has no heading %q", pageFile, heading)
	}
	text := prose + heading + "\n<!-- Generated from api/v1alpha1 by make generate. -->\n"
	for _, part := range []string{"spec", "status"} {
		t := table{seen: map[string]string{}}
		t.add("", crd.Spec.Versions[0].Schema.OpenAPIV3Schema.Properties[part])
		text += "\n| `" + part + "` | Type | Meaning |\n|---|---|---|\n" + t.String()
	}
	return os.WriteFile(pageFile, []byte(text), 0o644)
}

type table struct {
	strings.Builder
	// seen has the first path of each shape, so that one which recurs is listed once.
	seen map[string]string
}

// add writes a row for each of an object's fields, and then for theirs. Required fields come first.
func (t *table) add(prefix string, object apiextensions.JSONSchemaProps) {
	isRequired := func(name string) bool { return slices.Contains(object.Required, name) }
	optional := slices.DeleteFunc(slices.Sorted(maps.Keys(object.Properties)), isRequired)
	for _, name := range slices.Concat(object.Required, optional) {
		field := object.Properties[name]
		path := prefix + name
		// A list is described by its items.
		inner := field
		if field.Items != nil {
			inner = *field.Items.Schema
			path += "[]"
		}
		kind := typeOf(inner)
		if isRequired(name) {
			kind += ", required"
		}
		if field.Default != nil {
			kind += ", default `" + strings.Trim(string(field.Default.Raw), `"`) + "`"
		}
		meaning := meaningOf(name, field)
		shape, _ := yaml.Marshal(inner.Properties) // What has just been decoded can be encoded.
		first, recurs := t.seen[string(shape)]
		if recurs {
			meaning += " Its fields are those of `" + first + "`."
		}
		fmt.Fprintf(t, "| `%s` | %s | %s |\n", path, kind, meaning)
		if !recurs && len(inner.Properties) > 0 && typeOf(inner) == "object" {
			t.seen[string(shape)] = path
			t.add(path+".", inner)
		}
	}
}

// meaningOf turns a field's description into the text of one cell.
func meaningOf(name string, field apiextensions.JSONSchemaProps) string {
	meaning := strings.Join(strings.Fields(field.Description), " ")
	meaning = strings.ReplaceAll(meaning, "|", `\|`)
	if rest, startsWithName := strings.CutPrefix(meaning, name+" "); startsWithName {
		return "`" + name + "` " + rest
	}
	return meaning
}

// typeOf names a field's type. Kubernetes' own types get a name, because Kubernetes documents their fields.
func typeOf(s apiextensions.JSONSchemaProps) string {
	_, isSelector := s.Properties["matchLabels"]
	_, isCondition := s.Properties["lastTransitionTime"]
	var choices []string
	for _, choice := range s.Enum {
		choices = append(choices, "`"+strings.Trim(string(choice.Raw), `"`)+"`")
	}
	switch {
	case isSelector:
		return "label selector"
	case isCondition:
		return "condition"
	case choices != nil:
		return strings.Join(choices, " or ")
	case s.Type == "":
		return "string or number"
	}
	return s.Type
}

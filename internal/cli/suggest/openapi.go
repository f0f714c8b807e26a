package suggest

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"sigs.k8s.io/yaml"

	"irbudget.dev/irbudget/internal/manifest"
)

// openAPI is the little that drafts need of OpenAPI 2 and 3. Libraries refuse
// the many real files that are not quite valid.
type openAPI struct {
	Servers        []server
	Host, BasePath string
	Paths          map[string]*pathItem
	Definitions    map[string]*schema
	Components     struct {
		Schemas       map[string]*schema
		RequestBodies map[string]*body
	}
}

type server struct {
	URL       string
	Variables map[string]struct{ Default any }
}

type pathItem struct {
	Servers                                      []server
	Get, Head, Options, Post, Put, Patch, Delete *operation
}

type operation struct {
	OperationID, Summary string
	Servers              []server
	RequestBody          *body
	Parameters           []struct {
		Name, In string
		Schema   *schema
	}
}

type body struct {
	Ref     string `json:"$ref"`
	Content map[string]struct{ Schema *schema }
}

type schema struct {
	Ref        string `json:"$ref"`
	Properties map[string]any
	AllOf      []*schema
}

var variable = regexp.MustCompile(`\{[^{}]*\}`)

// OfOpenAPI drafts a class for each operation. A host, unless it is empty, replaces the file's.
func OfOpenAPI(text, host string) ([]Draft, error) {
	var doc openAPI
	if err := yaml.Unmarshal([]byte(manifest.AsYAML(text)), &doc); err != nil {
		return nil, fmt.Errorf("is not OpenAPI in JSON or YAML: %w", err)
	}
	var requests []request
	for _, path := range slices.Sorted(maps.Keys(doc.Paths)) {
		item := cmp.Or(doc.Paths[path], &pathItem{})
		operations := map[string]*operation{
			"GET":     item.Get,
			"HEAD":    item.Head,
			"OPTIONS": item.Options,
			"POST":    item.Post,
			"PUT":     item.Put,
			"PATCH":   item.Patch,
			"DELETE":  item.Delete,
		}
		for _, method := range slices.Sorted(maps.Keys(operations)) {
			op := operations[method]
			if op == nil || !strings.HasPrefix(path, "/") {
				continue
			}
			declared, base := doc.base(slices.Concat(op.Servers, item.Servers, doc.Servers))
			if cmp.Or(host, declared) == "" {
				return nil, errors.New("names no server; give --host")
			}
			requests = append(requests, request{
				host:   cmp.Or(host, declared),
				method: method,
				path:   pattern(base + path),
				name:   op.OperationID,
				note:   op.Summary,
				fields: doc.fields(op),
			})
		}
	}
	if requests == nil {
		return nil, errors.New("has no operations under paths")
	}
	return ofRequests(requests), nil
}

// base returns the host and the path prefix of the first server, or those of OpenAPI 2 if there is none.
func (doc *openAPI) base(servers []server) (host, path string) {
	if len(servers) == 0 {
		return doc.Host, strings.TrimSuffix(doc.BasePath, "/")
	}
	address := variable.ReplaceAllStringFunc(servers[0].URL, func(name string) string {
		return fmt.Sprint(servers[0].Variables[strings.Trim(name, "{}")].Default)
	})
	u, err := url.Parse(address)
	if err != nil {
		return "", ""
	}
	return u.Host, strings.TrimSuffix(u.Path, "/")
}

// pattern turns an OpenAPI path into a class's. A segment that a class cannot spell, such as {id}.json, becomes *.
func pattern(path string) string {
	path, _, _ = strings.Cut(strings.ReplaceAll(path, "#", "?"), "?")
	segments := strings.Split(path, "/")
	for i, s := range segments {
		name := strings.Trim(s, "{}")
		isParam := s == "{"+name+"}" && identifier.MatchString(name) && !slices.Contains(segments[:i], s)
		if strings.ContainsAny(s, "{}*") && !isParam {
			segments[i] = "*"
		}
	}
	return strings.Join(segments, "/")
}

// fields returns the names of the top-level fields in an operation's body, in order and each once.
func (doc *openAPI) fields(op *operation) (names []string) {
	name := func(ref string) string { return ref[strings.LastIndex(ref, "/")+1:] }
	var queue []*schema
	if b := op.RequestBody; b != nil {
		for _, content := range cmp.Or(doc.Components.RequestBodies[name(b.Ref)], b).Content {
			queue = append(queue, content.Schema)
		}
	}
	for _, p := range op.Parameters {
		switch p.In {
		case "formData":
			names = append(names, p.Name)
		case "body":
			queue = append(queue, p.Schema)
		}
	}
	// References may go round in circles.
	for i := 0; i < min(len(queue), 256); i++ {
		if s := queue[i]; s != nil {
			names = slices.AppendSeq(names, maps.Keys(s.Properties))
			referenced := cmp.Or(doc.Components.Schemas[name(s.Ref)], doc.Definitions[name(s.Ref)])
			queue = append(queue, s.AllOf...)
			queue = append(queue, referenced)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Package manifest reads policy files, and validates them as the API server and
// the webhook would, but with line numbers.
package manifest

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"

	ledgerv1 "irbudget.dev/irbudget/api/ledger/v1"
	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/policy"
)

// Finding is something wrong in a file.
type Finding struct {
	File string `json:"file,omitempty"`
	Line int    `json:"line,omitempty"`
	// Object is a kind and a name.
	Object  string `json:"object,omitempty"`
	Field   string `json:"field,omitempty"`
	Message string `json:"message"`
}

func (f Finding) String() string {
	place := f.File
	if f.Line > 0 {
		place += ":" + strconv.Itoa(f.Line)
	}
	object := f.Object
	if strings.ContainsFunc(object, unicode.IsControl) {
		object = strconv.Quote(object)
	}
	parts := slices.DeleteFunc([]string{place, object, f.Field, f.Message}, func(s string) bool { return s == "" })
	return strings.Join(parts, ": ")
}

// Policy is what a set of files declares. With Errors, it must not be used.
type Policy struct {
	Budgets          []v1alpha1.RiskBudget
	Classes          []*v1alpha1.EffectClass
	Exceptions       []*v1alpha1.ExceptionAllocation
	Errors, Warnings []Finding
	// namespaces holds the labels of the Namespace objects.
	namespaces map[string]map[string]string
}

func (p *Policy) forest() *policy.Forest {
	forest, _ := policy.CompileForest(p.Budgets, func(namespace string) (map[string]string, error) {
		return labels.Merge(p.namespaces[namespace], labels.Set{"kubernetes.io/metadata.name": namespace}), nil
	})
	return forest
}

// Encode returns the policy in the form in which it is sent to ledgerd: each tenant by its name, and the classes.
func (p *Policy) Encode() (tenants map[string]*ledgerv1.SyncTenantRequest, classes []*ledgerv1.Class, err error) {
	forest := p.forest()
	tenants = map[string]*ledgerv1.SyncTenantRequest{}
	tenantOf := func(namespace string) *ledgerv1.SyncTenantRequest {
		name := forest.Tenant(namespace)
		if tenants[name] == nil {
			tenants[name] = &ledgerv1.SyncTenantRequest{Tenant: name}
		}
		return tenants[name]
	}
	for i := range p.Budgets {
		source, encodeErr := forest.Encode(&p.Budgets[i])
		err = errors.Join(err, encodeErr)
		tenant := tenantOf(source.Namespace)
		tenant.Budgets = append(tenant.Budgets, source)
	}
	for _, exception := range p.Exceptions {
		source, encodeErr := policy.EncodeException(exception)
		err = errors.Join(err, encodeErr)
		source.RequestedBy = cmp.Or(source.RequestedBy, "file")
		source.DecidedBy = cmp.Or(source.DecidedBy, "file")
		tenant := tenantOf(source.Namespace)
		tenant.Exceptions = append(tenant.Exceptions, source)
	}
	for _, class := range p.Classes {
		source, encodeErr := policy.EncodeClass(class, nil)
		err = errors.Join(err, encodeErr)
		classes = append(classes, source)
	}
	return tenants, classes, err
}

// Err lists the Errors, one a line, or is nil.
func (p *Policy) Err() error {
	var all []error
	for _, f := range p.Errors {
		all = append(all, errors.New(f.String()))
	}
	return errors.Join(all...)
}

type loader struct {
	Policy
	// These hold the object that each of the Policy's budgets, classes and exceptions came from.
	budgets, classes, exceptions []*object

	declared map[string]*object
	trusted  policy.Keys
}

// Parse reads and validates the objects in the files. It skips the objects of other APIs, so that a policy can share its
// files with the workloads that it governs.
func Parse(files []File, trusted policy.Keys) *Policy {
	l := &loader{trusted: trusted, Policy: Policy{namespaces: map[string]map[string]string{}}, declared: map[string]*object{}}
	for _, file := range files {
		l.file(file)
	}
	forest := l.forest()
	for i, b := range forest.Budgets {
		if p := forest.Problem(b); p != nil && p.Waiting() {
			l.Warnings = append(l.Warnings, l.budgets[i].finding(p.Faults[0].Field, p.Faults[0].Detail))
		} else if p != nil {
			l.report(l.budgets[i], p.Faults)
		}
	}
	l.checkUnits(forest.Budgets)
	if len(l.declared) == 0 && len(l.Errors) == 0 {
		l.Errors = append(l.Errors, Finding{Message: "the files hold no RiskBudget or EffectClass"})
	}
	slices.SortStableFunc(l.Errors, func(a, b Finding) int { return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line)) })
	return &l.Policy
}

var jsonOnlyEscape = regexp.MustCompile(`\\[\\/]|(?i)\\ud[89ab]..\\ud[c-f]..`)

// AsYAML respells the two escapes of JSON that YAML parsers refuse. Other text is unchanged.
func AsYAML(text string) string {
	if !json.Valid([]byte(strings.TrimPrefix(text, "\ufeff"))) {
		return text
	}
	return jsonOnlyEscape.ReplaceAllStringFunc(text, func(escape string) string {
		if escape != `\\` {
			_ = json.Unmarshal([]byte(`"`+escape+`"`), &escape) // it is part of valid JSON
		}
		return escape
	})
}

func (l *loader) file(file File) {
	// The decoder reads UTF-16 that has a byte-order mark.
	marked := strings.HasPrefix(file.Content, "\xff\xfe") || strings.HasPrefix(file.Content, "\xfe\xff")
	badByte := strings.IndexFunc(file.Content, func(r rune) bool { return r == 0 || r == utf8.RuneError })
	if badByte >= 0 && !marked {
		line := lineAt(file.Content, badByte)
		l.Errors = append(l.Errors, Finding{File: file.Name, Line: line, Message: "is not UTF-8 text; save the file as UTF-8"})
		return
	}
	decoder := yaml.NewDecoder(strings.NewReader(AsYAML(file.Content)))
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return
		}
		if err != nil {
			l.Errors = append(l.Errors, syntaxFinding(file, err))
			return
		}
		l.document(file.Name, document.Content[0], true)
	}
}

func (l *loader) document(file string, node *yaml.Node, mayBeList bool) {
	if node.ShortTag() == "!!null" {
		return
	}
	o := &object{file: file, lines: map[string]int{"": node.Line}}
	version, kind := o.text(node, "apiVersion"), o.text(node, "kind")
	ours := kind == "RiskBudget" || kind == "EffectClass" || kind == "ExceptionAllocation"
	items := o.child(node, "items")
	switch {
	case version == "" || kind == "":
		o.fail("", "is not a Kubernetes object: it needs apiVersion and kind")
	case strings.HasSuffix(kind, "List") && items != nil && mayBeList:
		for _, item := range items.Content {
			l.document(file, item, false)
		}
	case items != nil && strings.EqualFold(strings.Trim(kind, " ."), "list"):
		o.fail("kind", "must be List, and not within another, but is %q", kind)
	case version == "v1" && kind == "Namespace":
		var namespace struct {
			Metadata struct {
				Name   string
				Labels map[string]string
			}
		}
		if err := node.Decode(&namespace); err != nil {
			o.fail("metadata", "must have a name, and labels that are text")
		}
		l.namespaces[namespace.Metadata.Name] = namespace.Metadata.Labels
	case !ours && !strings.Contains(strings.ToLower(version), "irbudget"):
		// The object belongs to another API.
	case version != v1alpha1.GroupVersion.String():
		o.fail("apiVersion", "must be %s, not %q", v1alpha1.GroupVersion, version)
	default:
		l.resource(o, kind, node)
	}
	for _, f := range o.findings {
		f.Object = o.name
		l.Errors = append(l.Errors, f)
	}
}

func (l *loader) resource(o *object, kind string, node *yaml.Node) {
	switch kind {
	case "RiskBudget":
		budget := &v1alpha1.RiskBudget{}
		o.decodeRoot(node, budget)
		l.declareIn(o, kind, &budget.ObjectMeta)
		if o.wellFormed() {
			l.Budgets = append(l.Budgets, *budget)
			l.budgets = append(l.budgets, o)
		}
	case "EffectClass":
		class := &v1alpha1.EffectClass{}
		o.decodeRoot(node, class)
		l.declare(o, kind+" ", class.Name)
		if o.wellFormed() {
			l.Classes = append(l.Classes, class)
			l.classes = append(l.classes, o)
			l.report(o, policy.CheckClass(class, l.trusted))
			if _, draft := class.Annotations[v1alpha1.AnnotationReview]; draft {
				l.Warnings = append(l.Warnings, o.finding("metadata.annotations", "is a draft; review it, and remove "+v1alpha1.AnnotationReview))
			}
		}
	case "ExceptionAllocation":
		exception := &v1alpha1.ExceptionAllocation{}
		o.decodeRoot(node, exception)
		l.declareIn(o, kind, &exception.ObjectMeta)
		if o.wellFormed() {
			l.Exceptions = append(l.Exceptions, exception)
			l.exceptions = append(l.exceptions, o)
			l.report(o, policy.CompileException(exception.Namespace, &exception.Spec).Faults)
		}
	default:
		o.fail("kind", "must be RiskBudget, EffectClass or ExceptionAllocation, not %q", kind)
	}
}

// declareIn is declare for a kind that has a namespace.
func (l *loader) declareIn(o *object, kind string, meta *metav1.ObjectMeta) {
	meta.Namespace = cmp.Or(meta.Namespace, metav1.NamespaceDefault)
	if len(validation.IsDNS1123Label(meta.Namespace)) > 0 {
		o.fail("metadata.namespace", "must be up to 63 lower-case letters, digits and '-'")
	}
	l.declare(o, kind+" "+meta.Namespace+"/", meta.Name)
}

// declare names o, and checks that the name is valid and new, and that there is a spec.
func (l *loader) declare(o *object, prefix, name string) {
	o.name = prefix + name
	if len(validation.IsDNS1123Subdomain(name)) > 0 {
		o.fail("metadata.name", "must be a name of lower-case letters, digits, '-' and '.'")
	} else if first := l.declared[o.name]; first != nil {
		o.fail("metadata.name", "is declared already, at %s:%d", first.file, first.lines[""])
	} else {
		l.declared[o.name] = o
	}
	if _, ok := o.lines["spec"]; !ok {
		o.fail("spec", "is missing")
	}
}

func (l *loader) report(o *object, faults field.ErrorList) {
	for _, fault := range faults {
		l.Errors = append(l.Errors, o.finding(fault.Field, fault.ErrorBody()))
	}
}

// object is one object of a file.
type object struct {
	file, name string
	// lines holds the line of each field that is present, by its path.
	lines    map[string]int
	findings []Finding
	nodes    int
}

// wellFormed says whether the object was read well enough to validate its spec.
func (o *object) wellFormed() bool { return len(o.findings) == 0 }

// finding points at a field, or at the nearest one above it that is present.
func (o *object) finding(path, message string) Finding {
	at := path
	for o.lines[at] == 0 && at != "" {
		at = at[:max(0, strings.LastIndexAny(at, ".["))]
	}
	return Finding{File: o.file, Line: o.lines[at], Object: o.name, Field: path, Message: message}
}

func (o *object) fail(path, format string, args ...any) {
	o.findings = append(o.findings, o.finding(path, fmt.Sprintf(format, args...)))
}

// child returns the value of a mapping's key and notes its line. It returns nil if there is no such key.
func (o *object) child(node *yaml.Node, key string) *yaml.Node {
	for i := 0; node.Kind == yaml.MappingNode && i < len(node.Content); i += 2 {
		if node.Content[i].Value == key {
			o.lines[key] = node.Content[i].Line
			return resolve(node.Content[i+1])
		}
	}
	return nil
}

func (o *object) text(node *yaml.Node, key string) string {
	if value := o.child(node, key); value != nil {
		return value.Value
	}
	return ""
}

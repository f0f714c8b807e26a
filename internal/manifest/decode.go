package manifest

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/agnivade/levenshtein"
	"go.yaml.in/yaml/v3"
	"k8s.io/apimachinery/pkg/runtime"

	"irbudget.dev/irbudget/api/v1alpha1"
	"irbudget.dev/irbudget/internal/amount"
)

// maxNodes stops aliases that expand without end.
const maxNodes = 100_000

// The server writes these, and ignores them in a manifest that was saved from it.
var serverFields = []string{"status", "metadata.creationTimestamp", "metadata.deletionTimestamp", "metadata.managedFields"}

var (
	digitGroup  = regexp.MustCompile(`^[0-9][0-9.]*[kKM]?$`)
	leadingZero = regexp.MustCompile(`^0[0-9_]`)
)

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// decodeRoot fills a typed object. No library does this by JSON tags, strictly,
// and with the line of every field.
func (o *object) decodeRoot(node *yaml.Node, into runtime.Object) {
	o.decode(node, "", reflect.ValueOf(into).Elem())
}

// countNode counts one more value, and says whether the object is still within maxNodes.
func (o *object) countNode() bool {
	o.nodes++
	if o.nodes == maxNodes {
		o.fail("", "has more than %d values once its aliases are expanded", maxNodes)
	}
	return o.nodes < maxNodes
}

func (o *object) decode(node *yaml.Node, path string, into reflect.Value) {
	node = resolve(node)
	withinLimit := o.countNode()
	if !withinLimit || node.ShortTag() == "!!null" || slices.Contains(serverFields, path) {
		return
	}
	kind := into.Kind()
	switch {
	case kind == reflect.Pointer:
		into.Set(reflect.New(into.Type().Elem()))
		o.decode(node, path, into.Elem())
	case into.Type() == reflect.TypeFor[runtime.RawExtension]() && node.Kind == yaml.MappingNode:
		o.decodeRaw(node, path, into.Addr().Interface().(*runtime.RawExtension))
	case kind == reflect.Struct && node.Kind == yaml.MappingNode:
		o.decodeStruct(node, path, into)
	case kind == reflect.Map && node.Kind == yaml.MappingNode:
		into.Set(reflect.MakeMap(into.Type()))
		for _, p := range o.pairs(node, path) {
			value := reflect.New(into.Type().Elem()).Elem()
			o.decode(p.value, p.path, value)
			into.SetMapIndex(reflect.ValueOf(p.key), value)
		}
	case kind == reflect.Struct, kind == reflect.Map:
		o.fail(path, "must be a mapping of fields, as in {name: value}")
	case kind == reflect.Slice && node.Kind == yaml.SequenceNode:
		into.Set(reflect.MakeSlice(into.Type(), len(node.Content), len(node.Content)))
		for i, item := range node.Content {
			at := fmt.Sprintf("%s[%d]", path, i)
			o.lines[at] = item.Line
			o.decode(item, at, into.Index(i))
		}
	case kind == reflect.Slice:
		o.fail(path, "must be a list, as in [one, two]")
	case node.Kind != yaml.ScalarNode:
		o.fail(path, "must be a single value; quote it if it starts with [ or {")
	default:
		o.decodeScalar(node, path, into)
	}
}

func (o *object) decodeRaw(node *yaml.Node, path string, into *runtime.RawExtension) {
	var content map[string]any
	err := node.Decode(&content)
	if err == nil {
		into.Raw, err = json.Marshal(content)
	}
	if err != nil {
		o.fail(path, "cannot be written as JSON: %v", err)
	}
}

func (o *object) decodeScalar(node *yaml.Node, path string, into reflect.Value) {
	tag := node.ShortTag()
	isNumber := tag == "!!int" || tag == "!!float"
	takesNumbers := into.Type() == reflect.TypeFor[v1alpha1.Amount]() || into.Type() == reflect.TypeFor[v1alpha1.Expression]()
	switch {
	case into.Kind() != reflect.String:
		err := node.Decode(into.Addr().Interface())
		wrong := err != nil || (into.CanInt() && tag != "!!int")
		if wrong && into.Kind() == reflect.Bool {
			o.fail(path, "must be true or false, not %q", node.Value)
		} else if wrong {
			o.fail(path, "must be a number without quotes, not %q", node.Value)
		}
	case takesNumbers && isNumber && leadingZero.MatchString(node.Value):
		o.fail(path, "%s is ambiguous, because YAML may read a leading zero as octal; leave the zero out", node.Value)
	case takesNumbers && isNumber:
		into.SetString(numberText(node))
	case isNumber || tag == "!!bool":
		o.fail(path, "must be text, but YAML reads %s as a number or a boolean; quote it, and give a window its unit", node.Value)
	default:
		into.SetString(node.Value)
	}
}

// numberText returns a YAML number as an amount's text. It writes out forms such as 1e3 and 1_000, as kubectl does.
func numberText(node *yaml.Node) string {
	if _, err := amount.Parse(node.Value); err == nil {
		return node.Value
	}
	var f float64
	if err := node.Decode(&f); err != nil {
		return node.Value
	}
	return strconv.FormatFloat(f, 'f', -1, 64)
}

func (o *object) decodeStruct(node *yaml.Node, path string, into reflect.Value) {
	fields := map[string][]int{}
	for _, f := range reflect.VisibleFields(into.Type()) {
		name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		// Of the embedded structs, only TypeMeta is inline.
		if name != "" && (len(f.Index) == 1 || name == "kind" || name == "apiVersion") {
			fields[name] = f.Index
		}
	}
	pairs := o.pairs(node, path)
	for i, p := range pairs {
		index, known := fields[p.key]
		switch {
		case known:
			o.decode(p.value, p.path, into.FieldByIndex(index))
		case i > 0 && digitGroup.MatchString(p.key) && p.value.ShortTag() == "!!null":
			// YAML reads {amount: 250,000} as the amount 250 and a key 000.
			before := pairs[i-1]
			o.fail(before.path, "%[1]s,%[2]s is ambiguous, and inside { } the comma ends the value; write %[1]s%[2]s or %[1]s.%[2]s",
				before.value.Value, p.key)
			return
		default:
			o.fail(p.path, "is not a known field; %s", suggest(p.key, slices.Sorted(maps.Keys(fields))))
		}
	}
}

type pair struct {
	key, path string
	value     *yaml.Node
}

// pairs lists a mapping's entries, with those that << merges in.
func (o *object) pairs(node *yaml.Node, path string) (pairs []pair) {
	seen := map[string]bool{}
	for queue := []*yaml.Node{node}; len(queue) > 0 && o.countNode(); queue = queue[1:] {
		from := resolve(queue[0])
		if from.Kind == yaml.SequenceNode {
			queue = append(queue, from.Content...)
			continue
		}
		for i := 0; i < len(from.Content) && o.countNode(); i += 2 {
			key, value := from.Content[i], resolve(from.Content[i+1])
			at := strings.TrimPrefix(path+"."+key.Value, ".")
			switch {
			case key.ShortTag() == "!!merge":
				queue = append(queue, value)
			case !seen[key.Value]:
				seen[key.Value] = true
				o.lines[at] = key.Line
				pairs = append(pairs, pair{key.Value, at, value})
			case from == node:
				o.lines[at] = key.Line
				o.fail(at, "is given twice; if a new object starts here, put --- before it")
			}
		}
	}
	return pairs
}

func suggest(unknown string, known []string) string {
	for _, name := range known {
		if levenshtein.ComputeDistance(strings.ToLower(unknown), strings.ToLower(name)) <= min(2, len(name)/3) {
			return "did you mean " + name + "?"
		}
	}
	return "the fields here are " + strings.Join(known, ", ")
}

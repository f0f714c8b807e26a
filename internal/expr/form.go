package expr

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/google/cel-go/common/types"
)

// formName is name[key][key], with an optional [] last. Frameworks disagree on
// other brackets, and some trim spaces or stop at a control character.
var formName = regexp.MustCompile(`^[^\[\]\x00-\x20][^\[\]\x00-\x1f]*(\[[^\[\]\x00-\x1f]+\])*(\[\])?$`)

// appended stands for the [] of a name while a form is read. No name can spell it.
const appended = "[]"

// Form reads a URL-encoded body, nesting names with brackets. A field given
// twice is an error. Errors read as a predicate of the document.
func (r *Reader) Form(encoded string) (*Object, error) { return r.form(encoded, false) }

// Query is Form, except that a field may repeat as long as nothing reads it.
func (r *Reader) Query(encoded string) (*Object, error) { return r.form(encoded, true) }

func (r *Reader) form(encoded string, mayRepeat bool) (*Object, error) {
	if strings.Contains(encoded, ";") {
		return nil, errors.New("has a bare semicolon, which some parsers take for &; write it as %3B")
	}
	root := r.NewObject()
	for pair := range strings.SplitSeq(encoded, "&") {
		if pair == "" {
			continue
		}
		rawName, rawValue, _ := strings.Cut(pair, "=")
		name, errName := url.QueryUnescape(rawName)
		value, errValue := url.QueryUnescape(rawValue)
		if errName != nil || errValue != nil || !utf8.ValidString(name) || !utf8.ValidString(value) {
			return nil, fmt.Errorf("has a field, %.40q, that is not URL-encoded UTF-8", rawName)
		}
		if !formName.MatchString(name) {
			return nil, fmt.Errorf("has a field name, %.40q, that parsers read differently", name)
		}
		keys := strings.Split(strings.ReplaceAll(name, "]", ""), "[")
		for depth := range keys {
			if err := r.count(depth + 1); err != nil {
				return nil, err
			}
		}
		if !root.insert(keys, types.String(value)) && !mayRepeat {
			return nil, fmt.Errorf("gives the field %.40q twice, or in two shapes", name)
		}
	}
	root.makeLists()
	return root, nil
}

// insert reports false, and marks the field, if the name clashes with an earlier one.
func (o *Object) insert(keys []string, value Value) bool {
	if keys[0] == "" {
		return o.set(appended+strconv.Itoa(len(o.fields)), value)
	}
	if len(keys) == 1 {
		return o.set(keys[0], value)
	}
	f := o.field(fold(keys[0]))
	if f == nil {
		child := o.reader.NewObject()
		return o.set(keys[0], child) && child.insert(keys[1:], value)
	}
	child, ok := f.value.(*Object)
	ok = ok && f.name == keys[0] &&
		strings.HasPrefix(child.fields[0].name, appended) == (keys[1] == "") &&
		child.insert(keys[1:], value)
	f.twice = f.twice || !ok
	return ok
}

// makeLists turns every object beneath o whose names are 0, 1, 2 and so on into a list.
func (o *Object) makeLists() {
	for i := range o.fields {
		child, ok := o.fields[i].value.(*Object)
		if !ok {
			continue
		}
		child.makeLists()
		items := make([]Value, 0, len(child.fields))
		for n := range child.fields {
			if f := child.field(strconv.Itoa(n)); f != nil {
				items = append(items, f.value)
			} else if strings.HasPrefix(child.fields[n].name, appended) {
				items = append(items, child.fields[n].value)
			}
		}
		if len(items) == len(child.fields) {
			o.fields[i].value = newList(items)
		}
	}
}
